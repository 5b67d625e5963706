import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import * as Listener from "../../layers/http/Listener.js"
import * as FreshImports from "../../layers/threads/FreshImports.js"
import { needsToken } from "../../services/api/ApiSettings.js"
import type { Reloaded } from "../../services/api/ApiState.js"
import { Problem } from "../../services/api/Problems.js"
import * as Declarations from "../../services/config/Declarations.js"
import { ConfigError } from "../../services/config/Faults.js"
import { Engine } from "../../services/engine/Engine.js"
import * as Outages from "../../services/store/Outages.js"
import { checked } from "../../services/values/Options.js"
import { show } from "../../services/values/Text.js"
import type * as ConfigSchedules from "./ConfigSchedules.js"
import type { ConfigWorkers } from "./ConfigWorkers.js"
import { summary, withdrawal } from "./Greeting.js"
import * as Plan from "./Plan.js"

/** The parts of a running service that a config decides. */
export interface Parts {
  /** The server's options under a config, with the flags laid over them. */
  readonly httpOf: (plan: Plan.Plan) => Listener.ListenOptions
  readonly listening: Listener.Listening
  readonly workers: ConfigWorkers
  readonly holdSchedules: ConfigSchedules.Hold
}

export interface Reloader {
  /** Logs what came of it. Calls that arrive during a reload share the next one, which no caller can interrupt. */
  readonly reload: Effect.Effect<Reloaded, Problem>
  /** The config that is in force. */
  readonly plan: () => Plan.Plan
}

/** A module whose top level never ends must not hold up every later reload. */
const LOAD_TIME = "2 minutes"

/** The settings that are read only at start, by their names in the file. */
const fixedIn = ({ name, store, log, engine, http }: Plan.Plan): Readonly<Record<string, unknown>> => ({
  ...{ name, store, host: http.host, port: http.port, lease: engine.lease, drain: engine.drain },
  ...{ limits: [engine.limits, http.limits], prefix: http.prefix, clientTimeout: http.clientTimeout, log },
})

const needingRestart = (first: Plan.Plan, next: Plan.Plan): ReadonlyArray<string> => {
  const [before, after] = [fixedIn(first), fixedIn(next)]
  return Object.keys(before).filter((name) => !isDeepStrictEqual(before[name], after[name]))
}

const refusal = (...lines: ReadonlyArray<string>): ConfigError => new ConfigError({ lines })

/** Takes the types that have left the config out of the store. */
export const withdraw = ({ source, jobs }: Plan.Plan) =>
  Effect.gen(function* () {
    if (source === undefined) return
    const kept = jobs.map(({ type }) => type)
    for (const type of yield* Declarations.withdraw(source, kept)) yield* Effect.logWarning(withdrawal(type))
  })

/** Declares the config's types, and answers with the engine on which to start their workers. */
export const declare = ({ source, jobs }: Plan.Plan) =>
  source === undefined
    ? Engine
    : Declarations.declare(
        source,
        jobs.map(({ type }) => type),
      )

export const make = (first: Plan.Plan, parts: Parts): Effect.Effect<Reloader, never, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const engine = yield* Engine
    const turn = yield* Effect.makeSemaphore(1)
    let current = first
    let queued: Fiber.RuntimeFiber<Reloaded, Problem> | undefined

    /** Everything that can refuse a config. It changes nothing. */
    const read = Effect.gen(function* () {
      const { file } = first
      if (file === undefined) return yield* refusal("The service was started with no config. Restart it with one.")
      FreshImports.renew()
      const onTimeout = () => refusal(`${file}: Its modules did not load within ${LOAD_TIME}.`)
      const loaded = yield* Effect.timeoutFail(Plan.load(file), { duration: LOAD_TIME, onTimeout })
      if (loaded.source === undefined && current.source !== undefined) {
        return yield* refusal(`${file}: It has no "jobs", as if it had been cut off. For none, write "jobs: {}".`)
      }
      const plan = { ...loaded, source: current.source ?? loaded.source }
      const { host, port } = parts.httpOf(first)
      const settings = yield* Effect.mapError(
        checked(() => Listener.resolve({ ...parts.httpOf(plan), host, port })),
        ({ message }) => refusal(`${file}: ${message}`),
      )
      if (current.access.tokens.length > 0 && !needsToken(settings)) {
        return yield* refusal(
          `${file}: With no "tokens" left, the service would ask for none. If that is meant, restart it.`,
        )
      }
      return { plan, settings }
    })

    /** Each step can be repeated, so all of it is, until the store is there. */
    const apply = (plan: Plan.Plan) =>
      Effect.gen(function* () {
        const declared = yield* declare(plan)
        yield* parts.holdSchedules(plan)
        const [failures] = yield* Effect.partition(plan.jobs, (job) =>
          Effect.mapError(
            Effect.provideService(parts.workers.start(job), Engine, declared),
            ({ message }) => `Job ${show(job.type.name)} did not start, and any worker that it had goes on: ${message}`,
          ),
        )
        yield* parts.workers.keepOnly(plan.jobs)
        yield* withdraw(plan)
        return failures
      }).pipe(
        Effect.catchIf(
          (error) => error._tag !== "StoreError",
          (error) => Effect.succeed([error.message]),
        ),
        Outages.rideOut,
        Effect.catchAll(({ message }) => Effect.succeed([message])),
      )

    const failWith = (status: 400 | 500, code: string, lines: ReadonlyArray<string>) =>
      Effect.zipRight(
        Effect.forEach(lines, (line) => Effect.logError(line)),
        Effect.fail(new Problem(status, code, lines.join("\n"))),
      )

    const reloadOnce = Effect.gen(function* () {
      queued = undefined
      const { plan, settings } = yield* Effect.catchAll(read, ({ lines }) =>
        failWith(400, "invalid-config", ["The config was not reloaded, and nothing has changed.", ...lines]),
      )
      yield* parts.listening.reconfigure(settings)
      const failures = yield* apply(plan)
      current = plan
      const needsRestart = needingRestart(first, plan)
      for (const name of needsRestart) yield* Effect.logWarning(`Option "${name}" has changed, which needs a restart.`)
      if (failures.length > 0) {
        return yield* failWith(500, "reload-incomplete", ["The config was reloaded only in part.", ...failures])
      }
      yield* Effect.logInfo(`reloaded ${plan.file}: ${summary(plan)}`)
      return { types: plan.jobs.map(({ type }) => type.name), needsRestart }
    }).pipe(turn.withPermits(1), Effect.provideService(Engine, engine))

    const fork = Runtime.runFork(yield* Effect.runtime())
    const closing = new Problem(503, "closing", "The service is closing, and reloads no more.")
    const reload = Effect.suspend(() => {
      queued ??= fork(Effect.zipRight(Effect.yieldNow(), Effect.interruptible(reloadOnce)), { scope })
      return Effect.flatMap(Fiber.await(queued), (exit) => (Exit.isInterrupted(exit) ? Effect.fail(closing) : exit))
    })
    return { reload, plan: () => current }
  })
