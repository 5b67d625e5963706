// Builds dist/: the library, the command and the types.
import { execSync } from "node:child_process"
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { build } from "esbuild"
import { buildEmbedded } from "./embedded.mjs"
import { licensesOf } from "./licenses.mjs"

const manifest = JSON.parse(readFileSync("package.json", "utf8"))

const published = Object.values(manifest.exports).flatMap((target) => target.default ?? [])
/** The chaos run breaks the library from inside, so the modules that it imports are entry points too. */
const internal = readdirSync("chaos")
  .filter((file) => file.endsWith(".mjs"))
  .flatMap((file) => readFileSync(`chaos/${file}`, "utf8").match(/(?<=from "\.)\.\/dist\/[^"]+/g) ?? [])
const sourceOf = (file) => file.replace("./dist/", "src/").replace(/\.js$/, ".ts")

const node = { platform: "node", format: "esm", target: "node20", bundle: true, splitting: true, metafile: true }

// A few files load faster than hundreds. The entry points share chunks, so each class exists once, and the dependencies
// stay outside, so an application shares its `effect` with the library.
const library = {
  entryPoints: [...new Set([...published, ...internal])].map(sourceOf),
  outdir: "dist",
  outbase: "src",
  chunkNames: "chunks/[name]-[hash]",
  external: Object.keys(manifest.dependencies),
}

// The command shares nothing with an application. With Effect inside it, it starts in a quarter of the time.
const command = {
  entryPoints: { jobscope: "src/programs/cli/main.ts" },
  outdir: "dist/bin",
  external: ["better-sqlite3", "pg"],
  banner: {
    js: 'import { createRequire as __require_ } from "node:module"; const require = __require_(import.meta.url);',
  },
}

rmSync("dist", { recursive: true, force: true })
const embedded = await buildEmbedded()
const built = await Promise.all([library, command].map((part) => build({ ...node, ...part, logLevel: "warning" })))
chmodSync("dist/bin/jobscope.js", 0o755)
writeFileSync("dist/LICENSES.txt", licensesOf([...embedded, ...built.map(({ metafile }) => metafile)]))

if (!process.argv.includes("--no-types")) {
  execSync("npx --no -- tsc -p . --noEmit false --emitDeclarationOnly", { stdio: "inherit" })
}
