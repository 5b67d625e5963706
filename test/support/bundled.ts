import { mkdtempSync, rmSync, symlinkSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { buildSync } from "esbuild"
import { afterAll, beforeAll } from "vitest"

/** A program as one file, at `path` while the current test file runs. That saves loading Effect module by module. */
export function bundled(entry) {
  const program = { path: "" }
  let dir = ""
  beforeAll(() => {
    dir = mkdtempSync(join(tmpdir(), "jobscope-"))
    symlinkSync(resolve("node_modules"), join(dir, "node_modules"))
    program.path = join(dir, "program.mjs")
    const options = { bundle: true, platform: "node", format: "esm", external: ["better-sqlite3", "pg"] }
    buildSync({ ...options, entryPoints: [entry], outfile: program.path })
  })
  afterAll(() => rmSync(dir, { recursive: true }))
  return program
}
