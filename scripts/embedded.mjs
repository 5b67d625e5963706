// Builds what the library carries as text, so that an application's bundler cannot leave it behind: the programs that
// run in a thread or process of their own, and the dashboard. The source imports each as "#embedded/NAME".
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { basename, join } from "node:path"
import { build } from "esbuild"
import { buildDashboard } from "./dashboard.mjs"

const FOLDER = join("dist", "embedded")

const embed = (name, text) => writeFileSync(join(FOLDER, `${name}.js`), `export default ${JSON.stringify(text)}\n`)

/** `NAME.entry.ts` becomes a script that needs only `require`, for Node's own modules. */
async function embedProgram(file) {
  const name = basename(file, ".entry.ts")
  const { outputFiles, metafile } = await build({
    entryPoints: [file],
    bundle: true,
    platform: "node",
    format: "cjs",
    target: "node20",
    minifyWhitespace: true,
    banner: { js: '"use strict";' },
    footer: { js: `//# sourceURL=jobscope-${name}.js` },
    write: false,
    metafile: true,
    logLevel: "warning",
  })
  embed(name, outputFiles[0].text)
  return metafile
}

async function embedDashboard() {
  const { outputFiles, metafile } = await buildDashboard()
  embed("dashboard", JSON.stringify(outputFiles.map(({ path, text }) => [basename(path), text])))
  return metafile
}

/** Answers with esbuild's account of what went into each. */
export function buildEmbedded() {
  mkdirSync(FOLDER, { recursive: true })
  embed("spawner.pl", readFileSync(join("src", "layers", "processes", "spawner.pl"), "utf8"))
  const programs = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".entry.ts"))
  return Promise.all([embedDashboard(), ...programs.map((file) => embedProgram(join("src", file)))])
}
