import { join } from "node:path"
import * as Effect from "effect/Effect"
import { onTestFinished } from "vitest"
import * as EngineLayer from "../../src/layers/EngineLayer.js"
import * as PostgresDriver from "../../src/layers/postgres/PostgresDriver.js"
import * as SqliteDriver from "../../src/layers/sqlite/SqliteDriver.js"
import * as Handle from "../../src/programs/promise/Handle.js"
import * as JobQueue from "../../src/programs/promise/JobQueue.js"
import { withHooks } from "../../src/programs/promise/Open.js"
import { open } from "../../src/promise.js"
import { part } from "../../src/services/engine/Engine.js"
import { postgresUrl } from "./postgres.js"
import { tempDir, until } from "./waiting.js"

/** The stores that several processes can share. `location` makes an empty one for the current test. */
export const sharedStores = [
  { name: "SQLite", location: async () => join(tempDir(), "jobs.db") },
  { name: "Postgres", location: postgresUrl },
]

/** The real engine, over a layer in which `replace(driver)` stands in for some of the store's operations. */
async function openReplacing(location, replace, options) {
  const real = location.startsWith("postgres")
    ? PostgresDriver.make({ url: location })
    : SqliteDriver.make({ path: location })
  const replaced = () => Effect.map(real, (driver) => ({ ...driver, ...replace(driver) }))
  const engine = (rest) => EngineLayer.over(EngineLayer.store(rest, [], replaced))
  return JobQueue.make(await Handle.make(withHooks(options, engine)))
}

/** One of the services behind a queue, such as `JobReader`. */
export const partOf = (jobs, tag) => JobQueue.handleOf(jobs).run(part(tag))

/** Opens a store for the current test. Its warnings are gathered in `warnings`. */
export async function openQueue(location = ":memory:", { replace, ...given } = {}) {
  const warnings = []
  const options = { onWarning: (message) => warnings.push(message), ...given }
  const jobs = await (replace ? openReplacing(location, replace, options) : open(location, options))
  onTestFinished(() => jobs.close({ drain: 0 }))
  return Object.assign(jobs, { warnings })
}

/** The job, once it is in `state`. */
export const reaches = (jobs, id, state) =>
  until(async () => {
    const job = await jobs.get(id)
    return job.state === state && job
  }, `job ${id} to be ${state}`)
