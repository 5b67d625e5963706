import { execFile } from "node:child_process"
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { promisify } from "node:util"

/** A user's project in `dir`, which starts as a copy of the folder `files`. Its `node` and `npm` are those in `nodeBin`. */
export function scratchProject(dir, nodeBin, files) {
  mkdirSync(dir, { recursive: true })
  cpSync(files, dir, { recursive: true })
  const manifest = join(dir, "package.json")
  if (!existsSync(manifest)) writeFileSync(manifest, '{ "private": true, "type": "module" }')
  const env = { ...process.env, PATH: [join(dir, "node_modules", ".bin"), nodeBin, process.env.PATH].join(delimiter) }

  /** Answers with `{ stdout, stderr }`, and rejects unless the command succeeds. */
  const run = ([command, ...args], variables) =>
    promisify(execFile)(command, args, { cwd: dir, env: { ...env, ...variables }, timeout: 600_000 })
  const install = (...packages) => run(["npm", "install", "--no-audit", "--no-fund", ...packages])
  return { dir, env, run, install }
}
