import type { Database } from "better-sqlite3"
import { type Compatibility, checkLater } from "../../../services/store/Releases.js"
import * as Upgrades from "../../../services/store/Upgrades.js"
import { notAStore } from "./Failures.js"
import { APPLICATION_ID, migrations } from "./Schema.js"
import type { Sql } from "./Sql.js"

/** Tables that every format has. An SQL dump leaves out the header, so a restored store is known by these. */
const OUR_TABLES = ["counters", "types", "jobs", "workers", "served", "permits", "pending_permits", "schedules"]

interface Finding {
  /** 0 for an empty database. */
  readonly format: number
  /** Whether the file's header says so. */
  readonly marked: boolean
}

const examine = (database: Database, known: number): Finding => {
  const application = database.pragma("application_id", { simple: true })
  const version = database.pragma("user_version", { simple: true }) as number
  const objects = database.prepare("SELECT name FROM sqlite_schema").pluck().all()
  const marked = application === APPLICATION_ID
  const blank = application === 0 && version === 0
  if (blank && objects.length === 0) return { format: 0, marked }
  if (!marked && !(blank && OUR_TABLES.every((table) => objects.includes(table)))) throw notAStore(database.name)
  const record = objects.includes("compatibility")
    ? (database.prepare("SELECT * FROM compatibility").get() as Compatibility | undefined)
    : undefined
  const format = marked ? version : (record?.format ?? 1)
  if (format > known) checkLater(database.name, format, known, record)
  return { format, marked }
}

/** Reads in one snapshot, and so on one side of a racing migration. Throws for any file that is not ours to change. */
export const survey = (database: Database): Finding => database.transaction(examine)(database, migrations.length)

/** Throws if, since the file was opened, a later release has migrated it to a format that this one may not use. */
export const checkFormat = (sql: Sql): void => {
  const format = sql.value<number>`PRAGMA user_version` as number
  if (format <= migrations.length) return
  checkLater(sql.database.name, format, migrations.length, sql.row<Compatibility>`SELECT * FROM compatibility`)
}

/** A lease is in the time of its worker's clock, which outside tests is this machine's. */
export const liveWorkers = (database: Database): Array<Upgrades.LiveWorker> =>
  database
    .prepare(`SELECT name, expires_at AS expiresAt, expires_at - @now AS "left" FROM workers WHERE expires_at > @now`)
    .all({ now: Date.now() }) as Array<Upgrades.LiveWorker>

/** Applies the missing migrations, all or none. Of several racing processes, the first to get the lock does it. */
export const migrate = (
  database: Database,
  steps: ReadonlyArray<string>,
  tolerance: Upgrades.Tolerance = "any",
): Upgrades.Upgrade | Upgrades.Blocked =>
  database
    .transaction(() => {
      const location = database.name
      const { format: from, marked } = examine(database, steps.length)
      const to = Math.max(from, steps.length)
      const workers = from < to && Upgrades.needsIdleStore(from, tolerance) ? liveWorkers(database) : []
      if (workers.length > 0) return { location, from, workers }
      for (const step of steps.slice(from)) database.exec(step)
      if (from < to || !marked) database.exec(`PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${to}`)
      return { location, from, to }
    })
    .immediate()
