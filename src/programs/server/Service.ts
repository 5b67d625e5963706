import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Listener from "../../layers/http/Listener.js"
import * as Declarations from "../../services/config/Declarations.js"
import { AT_START } from "../../services/config/JobSection.js"
import { Background } from "../../services/engine/Background.js"
import * as Engine from "../../services/engine/Engine.js"
import { LiveWorkers } from "../../services/engine/LiveWorkers.js"
import * as Jobs from "../../services/jobs/Jobs.js"
import * as Schedules from "../../services/jobs/Schedules.js"
import { Settings } from "../../services/Settings.js"
import * as Supervisor from "../../services/supervisor/Supervisor.js"
import * as Durations from "../../services/values/Durations.js"
import { greeting, withdrawal } from "./Greeting.js"
import type { Plan } from "./Plan.js"

/** The two stages of stopping. */
export interface Stop {
  /** Claim nothing more, and let running jobs end. */
  readonly drain: Deferred.Deferred<string>
  /** Stop running jobs and hand them back. */
  readonly now: Deferred.Deferred<string>
}

const startWorkers = (plan: Plan) =>
  Effect.gen(function* () {
    const shared = yield* Layer.makeMemoMap
    for (const { worker } of plan.jobs) yield* Layer.buildWithMemoMap(worker, shared, yield* Effect.scope)
  })

/** A run that the last shutdown handed back, or that another service has, is not added again. */
const addStartRuns = (plan: Plan) =>
  Effect.forEach(plan.jobs, ({ type, section }) =>
    Effect.forEach(section.atStart, ({ options }, index) => {
      const { payload, priority }: Schedules.Options = options
      return Jobs.add(type, payload as never, { priority, unique: `${AT_START}:${index}` })
    }),
  )

/**
 * Runs the service until it is asked to stop, or one of its parts fails. The parts stop in reverse, so callers can
 * still wait for jobs, and cancel them, while the workers drain.
 */
export const run = (plan: Plan, http: Listener.ListenOptions, stop: Stop) =>
  Effect.gen(function* () {
    const engine = yield* Engine.Engine
    const workers = yield* Engine.part(LiveWorkers)
    // Outside the supervisor, so that it still listens while the supervisor stops.
    yield* Deferred.await(stop.now).pipe(
      Effect.tap((signal) => Effect.logInfo(`${signal} again: stopping running jobs and handing them back`)),
      Effect.zipRight(workers.drainAll(0)),
      Effect.forkScoped,
    )
    const supervisor = yield* Supervisor.make()

    // With no worker of its own, the service still takes back lost jobs and prunes.
    yield* supervisor.add({ name: "maintenance", setup: (yield* Engine.part(Background)).acquire })
    // Types are known before the first request, and no job starts unless the port can be had.
    const types = plan.jobs.map(({ type }) => type)
    const declared = plan.source === undefined ? engine : yield* Declarations.declare(plan.source, types)
    const { url, api } = yield* supervisor.add({ name: "http", setup: Listener.listen(http) })
    yield* supervisor.add({
      name: "workers",
      setup: Effect.provideService(startWorkers(plan), Engine.Engine, declared),
      shutdown: () => workers.drainAll(),
      // The drain has its own deadline.
      grace: Infinity,
    })
    const schedules = plan.jobs.flatMap(({ type, schedules }) => schedules.map(({ options }) => ({ ...options, type })))
    if (plan.source !== undefined) {
      yield* supervisor.add({ name: "schedules", setup: Schedules.makeAll(plan.source, schedules) })
      for (const type of yield* Declarations.withdraw(plan.source, types)) yield* Effect.logWarning(withdrawal(type))
    }
    yield* addStartRuns(plan)
    for (const line of greeting(plan, engine.location, url, api.settings.token !== undefined))
      yield* Effect.logInfo(line)

    const signal = yield* Effect.raceFirst(Deferred.await(stop.drain), supervisor.join)
    api.draining = true
    const drain = Durations.format((yield* Engine.part(Settings)).drain)
    yield* Effect.logInfo(`${signal}: draining for up to ${drain}; a second signal stops running jobs now`)
    // The second signal may have come before there were workers to stop.
    if (yield* Deferred.isDone(stop.now)) yield* workers.drainAll(0)
    yield* supervisor.stop
    yield* Effect.logInfo("stopped")
  }).pipe(Effect.scoped)
