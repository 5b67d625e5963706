import * as HttpClient from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { AnyJobType } from "../../services/catalog/JobType.js"
import type { InvalidOption, JobNotFound, StoreError } from "../../services/Errors.js"
import { Engine } from "../../services/engine/Engine.js"
import { fromRecord, type JobInfo } from "../../services/jobs/JobInfo.js"
import * as Jobs from "../../services/jobs/Jobs.js"
import { Processes } from "../../services/processes/Spawner.js"
import { eachPage } from "../../services/store/Paging.js"
import { JobReader } from "../../services/store/Store.js"
import type { DurationInput } from "../../services/values/Durations.js"
import * as Durations from "../../services/values/Durations.js"
import { checked } from "../../services/values/Options.js"
import type { AttemptInfo } from "./AttemptRecorder.js"
import * as FakeHttp from "./FakeHttp.js"
import * as FakeProcesses from "./FakeProcesses.js"
import { Harness } from "./Harness.js"
import * as Leaks from "./Leaks.js"

export { Harness, layer, type Options, type Services } from "./Harness.js"

const nameOf = (type: AnyJobType | string | undefined): string | undefined =>
  typeof type === "string" ? type : type?.name

/** Waits until nothing more can happen without time passing. */
export const runUntilIdle: Effect.Effect<void, never, Harness> = Effect.flatMap(Harness, ({ clock }) => clock.settle)

/** Moves the clock on, stopping at each delay, retry, timeout and schedule on the way for what follows from it. */
export const advance = (duration: DurationInput): Effect.Effect<void, InvalidOption, Harness> =>
  Effect.gen(function* () {
    yield* (yield* Harness).clock.run(yield* checked(() => Durations.toMillis("duration", duration)))
  })

/** Moves the clock on until the job has finished, or by `timeout` (default 30 days), and gives the job as it then stands. */
export const runUntilFinished = (
  id: string,
  timeout: DurationInput = "30d",
): Effect.Effect<JobInfo, JobNotFound | InvalidOption | StoreError, Harness> =>
  Effect.gen(function* () {
    const { clock, engine } = yield* Harness
    const over = Effect.map(
      Effect.orDie(Context.get(engine.parts, JobReader).unfinished([id])),
      (ids) => ids.length === 0,
    )
    yield* clock.run(yield* checked(() => Durations.toMillis("timeout", timeout)), over)
    return yield* Effect.provideService(Jobs.get(id), Engine, engine)
  })

/** Every job that was added, of one type or of all, oldest first and as it now stands. */
export const added = (type?: AnyJobType | string): Effect.Effect<ReadonlyArray<JobInfo>, StoreError, Harness> =>
  Effect.gen(function* () {
    const jobs: Array<JobInfo> = []
    yield* eachPage({ type: nameOf(type), order: "oldest" }, (page) =>
      Effect.sync(() => jobs.push(...page.map(fromRecord))),
    ).pipe(Effect.provide((yield* Harness).engine.parts))
    return jobs
  })

/** Every call of a worker's handler, of one type or of all, oldest first. */
export const attempts = (type?: AnyJobType | string): Effect.Effect<ReadonlyArray<AttemptInfo>, never, Harness> =>
  Effect.map(Harness, ({ recorder }) =>
    recorder.attempts().filter((call) => type === undefined || call.type === nameOf(type)),
  )

/**
 * Crashes the worker once, when a step of this name is next on record and before its handler hears of it. The job then
 * runs again from its start. `"undo charge"` names the undo of the step `charge`.
 */
export const crashAfter = (step: string): Effect.Effect<void, never, Harness> =>
  Effect.map(Harness, ({ recorder }) => recorder.crashAfter(step))

/** The HTTP requests so far, oldest first. */
export const requests: Effect.Effect<ReadonlyArray<FakeHttp.HttpCall>, never, Harness> = Effect.map(
  Harness,
  (harness) => [...harness.requests],
)

/** The commands so far, oldest first. */
export const commands: Effect.Effect<ReadonlyArray<FakeProcesses.CommandCall>, never, Harness> = Effect.map(
  Harness,
  (harness) => [...harness.commands],
)

/** The fake `HttpClient` alone, for use without the harness. */
export const layerHttp = (script: FakeHttp.HttpScript): Layer.Layer<HttpClient.HttpClient> =>
  Layer.effect(
    HttpClient.HttpClient,
    Effect.suspend(() => FakeHttp.make(script, [])),
  )

/** The fake `Processes` alone, for use without the harness. */
export const layerProcesses = (script: FakeProcesses.CommandScript): Layer.Layer<Processes> =>
  Layer.effect(
    Processes,
    Effect.suspend(() => FakeProcesses.make(script, [])),
  )

/**
 * Runs `effect` in a fiber and a scope of its own, and fails if a fiber, timer, thread, process, server or socket that began
 * meanwhile is still alive afterwards. It looks at the whole process, so run nothing else at the same time.
 */
export const checkLeaks = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
): Effect.Effect<A, E | Leaks.Leaked, Exclude<R, Scope.Scope>> =>
  Effect.gen(function* () {
    const search = yield* Effect.acquireRelease(Effect.sync(Leaks.start), ({ stop }) => Effect.sync(stop))
    const value = yield* Fiber.join(yield* Effect.fork(Effect.scoped(effect)))
    const leaked = yield* Effect.promise(search.find)
    return leaked === undefined ? value : yield* leaked
  }).pipe(Effect.scoped)
