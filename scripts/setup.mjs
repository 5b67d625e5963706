// Installs dependencies unless they are already there and no older than the lock file.
// With --postgres, also a Postgres server where the machine has none.
import { execSync } from "node:child_process"
import { statSync } from "node:fs"
import { providePostgres } from "./postgres-programs.mjs"

const changed = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0

if (changed("node_modules/.package-lock.json") < changed("package-lock.json")) {
  console.error("Installing dependencies. Where better-sqlite3 has to compile, this takes about two minutes.")
  execSync("npm ci --include=dev", { stdio: "inherit" })
}
if (process.argv.includes("--postgres")) providePostgres()
