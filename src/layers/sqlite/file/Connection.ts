import { mkdirSync, statSync } from "node:fs"
import { dirname, resolve } from "node:path"
import Database from "better-sqlite3"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { StoreError } from "../../../services/Errors.js"
import * as Upgrades from "../../../services/store/Upgrades.js"
import { checkBinding } from "./Binding.js"
import { noticeCopy } from "./Copies.js"
import { LOCK_TIMEOUT, notAStore, retryWhileLocked, toStoreError } from "./Failures.js"
import { migrate, survey } from "./Migrations.js"
import { migrations } from "./Schema.js"
import { RESTING_BYTES } from "./WriteAheadLog.js"

export const MEMORY = ":memory:"
const HEADER_BYTES = 100

const missing = (location: string): StoreError =>
  new StoreError({
    reason: "missing",
    message: `There is no store at ${location}. Check the path; "jobscope serve" creates a store.`,
  })

const connect = (location: string, create: boolean): Database.Database => {
  checkBinding()
  if (location === MEMORY) return new Database(MEMORY)
  // The driver trims the name, and would open another file.
  if (location !== location.trim()) throw new Error("its name ends in white space")
  const found = statSync(location, { throwIfNoEntry: false })
  if (found === undefined) {
    if (!create) throw missing(location)
    mkdirSync(dirname(location), { recursive: true })
  } else if (!found.isFile() || (found.size > 0 && found.size < HEADER_BYTES)) {
    // SQLite would take a file of one byte for an empty database, and write over it.
    throw notAStore(location)
  }
  return new Database(location, { timeout: 0, fileMustExist: !create })
}

const prepare = (
  database: Database.Database,
  create: boolean,
  tolerance: Upgrades.Tolerance,
): Upgrades.Upgrade | Upgrades.Blocked => {
  const { format, marked } = survey(database)
  if (format === 0 && !create) throw missing(database.name)
  // Without fullfsync, a sync on macOS stops at the drive's cache. Other systems ignore it.
  database.exec(`
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA temp_store = MEMORY;
    PRAGMA journal_size_limit = ${RESTING_BYTES};
  `)
  if (marked && format >= migrations.length) return { location: database.name, from: format, to: format }
  return migrate(database, migrations, tolerance)
}

const connection = (location: string, create: boolean): Effect.Effect<Database.Database, StoreError, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.try({ try: () => connect(location, create), catch: (error) => toStoreError(location, error) }),
    (database) => Effect.sync(() => database.close()),
  )

/** Opens a store in the current format. It is closed with the scope. */
export const open = (
  location: string,
  create: boolean,
  lockTimeout: number,
): Effect.Effect<Database.Database, StoreError, Scope.Scope> =>
  connection(location, create).pipe(
    Effect.tap((database) =>
      Upgrades.run(
        retryWhileLocked(location, lockTimeout, () => prepare(database, create, Upgrades.toleranceOnOpening(create))),
      ),
    ),
    Effect.tap((database) => retryWhileLocked(location, lockTimeout, () => database.memory || noticeCopy(database))),
  )

/** Brings an existing store up to the current format, and closes it. */
export const upgrade = (path: string, tolerance: Upgrades.Tolerance): Effect.Effect<Upgrades.Upgrade, StoreError> =>
  Effect.scoped(
    Effect.flatMap(connection(path === MEMORY ? path : resolve(path), false), (database) =>
      Upgrades.run(retryWhileLocked(database.name, LOCK_TIMEOUT, () => prepare(database, false, tolerance))),
    ),
  )
