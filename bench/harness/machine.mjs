// The hardware and versions that a table of figures belongs to.
import { closeSync, fdatasyncSync, openSync, readFileSync, writeSync } from "node:fs"
import { availableParallelism, cpus, totalmem, type } from "node:os"
import { join } from "node:path"
import { findPostgres } from "../../scripts/postgres-programs.mjs"
import { benchFolder, projectFolder, versionOfTool } from "./needs.mjs"
import { median, now } from "./numbers.mjs"
import { scratchPath } from "./scratch.mjs"

const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))

/** Milliseconds to put one page on disk: the floor under every durable add. */
function syncTime() {
  const file = openSync(scratchPath("sync"), "w")
  const times = Array.from({ length: 200 }, () => {
    const start = now()
    writeSync(file, Buffer.alloc(4096, 1), 0, 4096, 0)
    fdatasyncSync(file)
    return now() - start
  })
  closeSync(file)
  return median(times)
}

/** Scenarios without Postgres run on a machine that has none. */
function postgresVersion() {
  try {
    return findPostgres().version
  } catch {
    return undefined
  }
}

export function describeMachine() {
  const project = manifestIn(projectFolder)
  const versions = {
    jobscope: project.version,
    Node: process.versions.node,
    Postgres: postgresVersion(),
    Redis: versionOfTool("redis-server"),
    "GNU parallel": versionOfTool("parallel"),
    wrk: versionOfTool("wrk"),
    ...manifestIn(benchFolder).dependencies,
  }
  return {
    date: new Date().toISOString().slice(0, 10),
    hardware: `${availableParallelism()} cores of ${cpus()[0]?.model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
    system: type(),
    syncTime: syncTime(),
    versions,
  }
}
