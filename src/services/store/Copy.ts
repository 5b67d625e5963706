// Copies a whole store into an empty one.
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import * as Durations from "../values/Durations.js"
import { show } from "../values/Text.js"
import { type Counters, type Row, type Table, tableNames } from "./CopyRows.js"
import type { LiveWorker } from "./Upgrades.js"

export class CopyRefused extends Data.TaggedError("CopyRefused")<{ readonly message: string }> {}

/** A store whose scope holds one transaction. Closing the scope rolls back all that was not committed. */
interface Side {
  readonly location: string
  /** Begins the transaction, and keeps every other writer out until it ends. */
  readonly lock: Effect.Effect<void, StoreError>
  readonly count: (table: Table) => Effect.Effect<number, StoreError>
}

export interface Source extends Side {
  readonly liveWorkers: Effect.Effect<ReadonlyArray<LiveWorker>, StoreError>
  /** The table's next batch, which is empty at its end. Tables are read one after the other. */
  readonly next: (table: Table) => Effect.Effect<ReadonlyArray<Row>, StoreError>
  readonly counters: Effect.Effect<Counters, StoreError>
}

export interface Destination extends Side {
  readonly write: (table: Table, rows: ReadonlyArray<Row>) => Effect.Effect<void, StoreError>
  /** Works out what the driver derives from the rows, and commits. */
  readonly commit: (counters: Counters) => Effect.Effect<void, StoreError>
}

export type Counts = Readonly<Record<Table, number>>

export interface Copied {
  readonly from: string
  readonly to: string
  /** Rows, by table. */
  readonly counts: Counts
}

/** Is told of the rows copied so far, after each batch. */
export type Report = (copied: number, total: number) => Effect.Effect<void>

const NAMED = 5

const refuse = (message: string): Effect.Effect<never, CopyRefused> =>
  new CopyRefused({ message: `${message} Nothing was copied.` })

const countAll = ({ count }: Side): Effect.Effect<Counts, StoreError> =>
  Effect.all(Object.fromEntries(tableNames.map((table) => [table, count(table)]))) as Effect.Effect<Counts, StoreError>

const checkIdle = ({ location, liveWorkers }: Source): Effect.Effect<void, CopyRefused | StoreError> =>
  Effect.flatMap(liveWorkers, (workers) => {
    if (workers.length === 0) return Effect.void
    const names = workers.slice(0, NAMED).map(({ name }) => show(name))
    const more = workers.length > NAMED ? ` and ${workers.length - NAMED} more` : ""
    const left = Durations.format(Math.ceil(Math.max(...workers.map(({ left }) => left)) / 1000) * 1000)
    return refuse(
      `The store ${location} has live workers: ${names.join(", ")}${more}. Stop them first. If they were killed, try again in ${left}, when their leases have run out.`,
    )
  })

const checkEmpty = (to: Destination): Effect.Effect<void, CopyRefused | StoreError> =>
  Effect.flatMap(countAll(to), (counts) => {
    const held = tableNames.filter((table) => counts[table] > 0).map((table) => `${table}: ${counts[table]}`)
    if (held.length === 0) return Effect.void
    return refuse(`The store ${to.location} is not empty (${held.join(", ")}). Name a new file, database or schema.`)
  })

/** The destination is opened, and so created, only once the source is known to be idle. */
export const copy = <E, R>(
  from: Source,
  openDestination: Effect.Effect<Destination, E, R>,
  report: Report,
): Effect.Effect<Copied, E | CopyRefused | StoreError, R> =>
  Effect.gen(function* () {
    // The first look at each store disturbs nobody. The second is under its lock.
    yield* checkIdle(from)
    const to = yield* openDestination
    if (to.location === from.location) return yield* refuse(`${from.location} cannot be copied onto itself.`)
    yield* checkEmpty(to)
    yield* Effect.zipRight(from.lock, checkIdle(from))
    yield* Effect.zipRight(to.lock, checkEmpty(to))

    const counts = yield* countAll(from)
    const total = tableNames.reduce((sum, table) => sum + counts[table], 0)
    let copied = 0
    for (const table of tableNames) {
      for (let rows = yield* from.next(table); rows.length > 0; rows = yield* from.next(table)) {
        yield* to.write(table, rows)
        copied += rows.length
        yield* report(copied, total)
      }
      const arrived = yield* to.count(table)
      if (arrived !== counts[table]) {
        return yield* refuse(`${from.location} has ${counts[table]} rows of ${table}, but ${arrived} arrived.`)
      }
    }
    yield* Effect.uninterruptible(to.commit(yield* from.counters))
    return { from: from.location, to: to.location, counts }
  })
