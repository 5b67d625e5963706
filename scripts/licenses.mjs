import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"

const PACKAGE = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/

/** The licences of the packages whose code is in the output of these esbuild runs. */
export function licensesOf(metafiles) {
  const inputs = metafiles.flatMap(({ outputs }) => Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs)))
  const folders = new Set(inputs.flatMap((file) => PACKAGE.exec(file) ?? []))
  const texts = [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))
    const file = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file))
    const text = file === undefined ? "The package has no licence file." : readFileSync(join(folder, file), "utf8")
    return `${name} ${version} (${license})\n\n${text.trim()}\n`
  })
  return ["The files in this folder include code from these packages.\n", ...texts].join(`\n${"-".repeat(80)}\n\n`)
}
