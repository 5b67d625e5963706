// Builds dist/: the library module by module, the bundled command, and one bundle for each `*.entry.ts`.
import { execSync } from "node:child_process"
import { chmodSync, copyFileSync, existsSync, readdirSync, rmSync } from "node:fs"
import { basename, join } from "node:path"
import { build } from "esbuild"
import { buildDashboard } from "./dashboard.mjs"

const sources = readdirSync("src", { recursive: true })
  .map((file) => join("src", file))
  .filter((file) => file.endsWith(".ts") && !file.startsWith(join("src", "programs", "dashboard")))
const entries = sources.filter((file) => file.endsWith(".entry.ts"))
const command = join("src", "programs", "cli", "main.ts")

const node = { platform: "node", format: "esm", target: "node20", logLevel: "warning" }
// Bundled, the command starts in a quarter of the time. Packages that load files of their own stay outside.
const bundled = {
  ...node,
  bundle: true,
  external: ["better-sqlite3", "pg", "piscina"],
  banner: {
    js: 'import { createRequire as __require_ } from "node:module"; const require = __require_(import.meta.url);',
  },
}

rmSync("dist", { recursive: true, force: true })
await Promise.all([
  buildDashboard(),
  build({ ...node, entryPoints: sources.filter((file) => !entries.includes(file)), outdir: "dist", outbase: "src" }),
  build({
    ...bundled,
    entryPoints: Object.fromEntries(entries.map((file) => [basename(file, ".entry.ts"), file])),
    outdir: "dist/entries",
  }),
  existsSync(command) &&
    build({ ...bundled, entryPoints: { jobscope: command }, outdir: "dist/bin", splitting: true }).then(() =>
      chmodSync("dist/bin/jobscope.js", 0o755),
    ),
])

copyFileSync(join("src", "layers", "processes", "spawner.pl"), join("dist", "entries", "spawner.pl"))

if (!process.argv.includes("--no-types")) {
  execSync("npx --no -- tsc -p . --noEmit false --emitDeclarationOnly", { stdio: "inherit" })
}
