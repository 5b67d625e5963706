import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { build } from "esbuild"

const NATIVE = "better-sqlite3"

/**
 * Makes `folder` a project with the examples, unchanged, and the built packages that they import, bundled. Loading
 * those module by module is most of the time that an example takes.
 */
export async function makeProject(folder) {
  cpSync("examples", join(folder, "examples"), { recursive: true })
  const programs = readdirSync("examples").filter((name) => name.endsWith(".mjs"))
  const code = programs.map((name) => readFileSync(join("examples", name), "utf8"))
  const imports = code.flatMap((text) => [...text.matchAll(/^import .* from "(?!node:|\.)(.+)"$/gm)])
  const specifiers = [...new Set(imports.map(([, name]) => name))].filter((name) => name !== NATIVE)
  const modules = join(folder, "node_modules")
  await build({
    entryPoints: specifiers.map((name) => ({ in: name, out: `${name}/index` })),
    outdir: modules,
    outExtension: { ".js": ".mjs" },
    ...{ bundle: true, splitting: true, platform: "node", format: "esm", target: "node20" },
    external: [NATIVE, "pg"],
    banner: { js: 'import { createRequire as __r } from "node:module"; const require = __r(import.meta.url);' },
  })
  const exports = { ".": "./index.mjs", "./*": "./*/index.mjs" }
  for (const name of new Set(specifiers.map((name) => /^(@[^/]+\/)?[^/]+/.exec(name)[0]))) {
    writeFileSync(join(modules, name, "package.json"), JSON.stringify({ name, exports }))
  }
  symlinkSync(resolve("node_modules", NATIVE), join(modules, NATIVE))
}
