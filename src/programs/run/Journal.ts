import { createHash } from "node:crypto"
import { basename } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type * as Scope from "effect/Scope"
import { define, type JobType } from "../../services/catalog/JobType.js"
import { type InvalidOption, StoreError } from "../../services/Errors.js"
import { part } from "../../services/engine/Engine.js"
import * as Jobs from "../../services/jobs/Jobs.js"
import { JobReader } from "../../services/store/Store.js"
import * as Durations from "../../services/values/Durations.js"
import { within } from "../../services/values/Time.js"
import * as Worker from "../../services/worker/Worker.js"
import * as Stores from "../Stores.js"
import type { Report } from "./output/Report.js"
import type { Settings } from "./RunSettings.js"

// An input is stored only once its command has ended, as a job whose payload says how it ended. So a killed run leaves
// no claimed jobs and no stale queue behind. A worker then marks each job as succeeded or failed, for `jobscope ls`.

export interface Journal {
  /** Whether this input has succeeded before. Each success is used once, so a repeated input keeps its count. */
  readonly isDone: (identity: ReadonlyArray<string>) => boolean
  /** Durable when it returns. It waits out a short outage of the store. */
  readonly record: (report: Report) => Effect.Effect<void, { readonly message: string }>
}

interface Entry {
  readonly input: string
  readonly digest: string
  readonly exitCode: number | null
  readonly attempt: number
  readonly durationMs: number
  readonly error: string | null
}

const PAGE = 1000
const SHOWN_INPUT = 1000
const SETTLE_TIME = 2000
/** Giving up stops every running command, which a restart of the database is not worth. */
const OUTAGE = { longest: 30_000, poll: 250 }

const digestOf = (value: unknown): Buffer => createHash("sha256").update(JSON.stringify(value)).digest()
const inputDigest = (identity: ReadonlyArray<string>): string => digestOf(identity).toString("base64url", 0, 15)

/** Each command has a job type of its own, so one store can serve many. */
const typeOf = ({ words, shell = false }: Settings): JobType<Entry> => {
  const program = basename(words[0]?.trim().split(/\s/)[0] ?? "").replace(/[^\w.-]/g, "")
  const name = `run:${program.slice(0, 40)}:${digestOf([shell, words]).toString("hex", 0, 8)}`
  return define(name, { keep: "forever" }) as JobType<Entry>
}

const successes = (type: string) =>
  Effect.gen(function* () {
    const store = yield* part(JobReader)
    const counts = new Map<string, number>()
    for (let after: string | undefined; ; ) {
      const page = yield* store.list({ type, order: "oldest", after, limit: PAGE })
      for (const { payload } of page) {
        const entry: Partial<Entry> | null = JSON.parse(payload ?? "null")
        if (entry?.error === null && entry.digest) counts.set(entry.digest, (counts.get(entry.digest) ?? 0) + 1)
      }
      if (page.length < PAGE) return counts
      after = page.at(-1)?.id
    }
  })

const entriesOf = ({ job, exitCode, attempt, error, startedAt, finishedAt }: Report): ReadonlyArray<Entry> =>
  job.inputs.map(({ record, identity }) => ({
    input: record.text.slice(0, SHOWN_INPUT),
    digest: inputDigest(identity),
    ...{ exitCode, attempt, durationMs: finishedAt - startedAt, error: error?.message ?? null },
  }))

/** Repeats a write through an outage, until `stopped`. Each outage is logged once, however many writes wait. */
const retryingOutages = (stopped: Effect.Effect<void>) => {
  let since: number | undefined
  const mayRetry = (error: unknown): Effect.Effect<boolean> =>
    Effect.gen(function* () {
      if (!(error instanceof StoreError) || error.reason !== "unavailable") return false
      const first = since === undefined
      since ??= performance.now()
      if (performance.now() - since > OUTAGE.longest) return false
      if (first) yield* Effect.logWarning(`${error.message} Trying again for ${Durations.format(OUTAGE.longest)}.`)
      return !(yield* within(stopped, OUTAGE.poll))
    })
  return <A, E>(write: Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Effect.tap(Effect.retry(write, { while: mayRetry }), () => {
      since = undefined
    })
}

/** For a dry run, the store is neither created nor written. */
export const open = (
  location: string,
  settings: Settings,
  stopped: Effect.Effect<void>,
): Effect.Effect<Journal, InvalidOption | StoreError, Scope.Scope> =>
  Effect.gen(function* () {
    const inStore = Effect.provide(yield* Layer.build(Stores.layer(location, { create: !settings.dryRun })))
    const type = typeOf(settings)
    const done = yield* inStore(successes(type.name))
    let last: string | undefined
    if (!settings.dryRun) {
      const settle = ({ error, exitCode }: Entry) =>
        error === null ? Effect.succeed({ exitCode }) : Effect.fail(error)
      // It would log each failure, which the summary already lists.
      yield* Logger.withMinimumLogLevel(inStore(Worker.make(type, settle)), LogLevel.None)
      yield* Effect.addFinalizer(() =>
        last ? Effect.ignore(within(inStore(Jobs.wait(last)), SETTLE_TIME)) : Effect.void,
      )
    }
    const isDone: Journal["isDone"] = (identity) => {
      if (done.size === 0) return false
      const digest = inputDigest(identity)
      const count = done.get(digest) ?? 0
      if (count > 1) done.set(digest, count - 1)
      else done.delete(digest)
      return count > 0
    }
    const write = retryingOutages(stopped)
    const record: Journal["record"] = (report) =>
      Effect.map(write(inStore(Jobs.addMany(type, entriesOf(report)))), (added) => {
        last = added.at(-1)?.id
      })
    return { isDone, record }
  })
