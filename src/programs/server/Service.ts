import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Listener from "../../layers/http/Listener.js"
import { needsToken } from "../../services/api/ApiSettings.js"
import { Background } from "../../services/engine/Background.js"
import * as Engine from "../../services/engine/Engine.js"
import { LiveWorkers } from "../../services/engine/LiveWorkers.js"
import { Settings } from "../../services/Settings.js"
import * as Supervisor from "../../services/supervisor/Supervisor.js"
import * as Durations from "../../services/values/Durations.js"
import * as ConfigSchedules from "./ConfigSchedules.js"
import * as ConfigWatch from "./ConfigWatch.js"
import * as ConfigWorkers from "./ConfigWorkers.js"
import { greeting, NEEDS_INIT } from "./Greeting.js"
import type { Plan } from "./Plan.js"
import * as Reload from "./Reload.js"

/** The two stages of stopping. */
export interface Stop {
  /** Claim nothing more, and let running jobs end. */
  readonly drain: Deferred.Deferred<string>
  /** Stop running jobs and hand them back. */
  readonly now: Deferred.Deferred<string>
}

/** What the command line and its signals decide. */
export interface Controls {
  readonly stop: Stop
  /** Opened to ask for a reload. */
  readonly hungUp: Effect.Latch
  readonly watch: boolean
  readonly httpOf: Reload.Parts["httpOf"]
}

const startWorkers = (plan: Plan) => Effect.tap(ConfigWorkers.make, ({ start }) => Effect.forEach(plan.jobs, start))

const startReloads = (plan: Plan, parts: Reload.Parts, { hungUp, watch }: Controls) =>
  Effect.gen(function* () {
    const reloader = yield* Reload.make(plan, parts)
    parts.listening.api.reload = reloader.reload
    const onHangUp = Effect.all([hungUp.await, hungUp.close, Effect.exit(reloader.reload)])
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(onHangUp)))
    if (watch) yield* ConfigWatch.watch(reloader)
  })

/**
 * Runs the service until it is asked to stop, or one of its parts fails. The parts stop in reverse, so callers can
 * still wait for jobs, and cancel them, while the workers drain.
 */
export const run = (plan: Plan, controls: Controls) =>
  Effect.gen(function* () {
    const { stop, httpOf } = controls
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
    const declared = yield* Reload.declare(plan)
    const listening = yield* supervisor.add({ name: "http", setup: Listener.listen(httpOf(plan)) })
    const { url, api } = listening
    const configWorkers = yield* supervisor.add({
      name: "workers",
      setup: Effect.provideService(startWorkers(plan), Engine.Engine, declared),
      shutdown: () => workers.drainAll(),
      // The drain has its own deadline.
      grace: Infinity,
    })
    const holdSchedules = yield* supervisor.add({ name: "schedules", setup: ConfigSchedules.make })
    yield* holdSchedules(plan)
    yield* Reload.withdraw(plan)
    yield* ConfigSchedules.addStartRuns(plan)
    const parts = { httpOf, listening, workers: configWorkers, holdSchedules }
    yield* supervisor.add({ name: "reloads", setup: startReloads(plan, parts, controls) })
    if (process.pid === 1) yield* Effect.logWarning(NEEDS_INIT)
    for (const line of greeting(plan, engine.location, url, needsToken(api.settings))) yield* Effect.logInfo(line)

    const signal = yield* Effect.raceFirst(Deferred.await(stop.drain), supervisor.join)
    api.draining = true
    const drain = Durations.format((yield* Engine.part(Settings)).drain)
    yield* Effect.logInfo(`${signal}: draining for up to ${drain}; a second signal stops running jobs now`)
    // The second signal may have come before there were workers to stop.
    if (yield* Deferred.isDone(stop.now)) yield* workers.drainAll(0)
    yield* supervisor.stop
    yield* Effect.logInfo("stopped")
  }).pipe(Effect.scoped)
