import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import type * as Scope from "effect/Scope"
import { Nesting } from "../attempts/Nesting.js"
import { Catalog } from "../catalog/Catalog.js"
import { type AnyJobType, definitionOf } from "../catalog/JobType.js"
import { shortestKeep } from "../catalog/Keep.js"
import { InvalidOption, invalidOption, type StoreError } from "../Errors.js"
import * as Background from "../engine/Background.js"
import { Engine, type Parts } from "../engine/Engine.js"
import { LiveWorkers } from "../engine/LiveWorkers.js"
import { AttemptObserver } from "../exchange/AttemptObserver.js"
import { Deadlines } from "../exchange/Deadlines.js"
import { Exchange } from "../exchange/Exchange.js"
import { Pruner } from "../maintenance/Pruner.js"
import * as Policy from "../Policy.js"
import { Settings } from "../Settings.js"
import { Scheduler } from "../schedules/Scheduler.js"
import { AsyncContext } from "../slots/AsyncContext.js"
import type { Timer } from "../slots/Timers.js"
import type { StepServices } from "../steps/RunState.js"
import { isInProcess, JobReader, StepStore, StoreConnection } from "../store/Store.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import { checked, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"
import * as Dispatcher from "./dispatch/Dispatcher.js"
import * as Children from "./handlers/Children.js"
import type { HandlerApi, Handlers } from "./handlers/HandlerCalls.js"
import * as Runner from "./handlers/Runner.js"
import type { WorkerServices } from "./handlers/WorkerServices.js"

/** A worker's own options. Those of `AttemptPolicy` override its type's. */
export interface WorkerOptions extends Policy.AttemptPolicy {
  /** How long closing lets running jobs go on before it stops them and hands them back. Default: the store's, 30 s. */
  readonly drain?: DurationInput | undefined
}

/** A running worker. Closing its scope closes it. */
export interface Worker {
  /** Surplus slots leave once their job has ended. */
  readonly resize: (concurrency: Policy.Concurrency) => Effect.Effect<void, InvalidOption>
  /** Claims no more, lets running jobs end within `drain`, then stops the rest and hands them back. Safe twice. */
  readonly close: (drain?: DurationInput) => Effect.Effect<void, InvalidOption>
}

/** However little of the drain is left, outcomes get this long to be stored; and no longer than the second figure. */
const FLUSH_TIME = { least: 2000, most: 10_000 }

const drainOf = (given: DurationInput): number => Durations.toMillis("drain", given, { endless: true })

const resolve = (
  type: AnyJobType,
  handler: unknown,
  options: WorkerOptions & { finish?: unknown },
): Policy.Resolved => {
  const { given } = definitionOf(type)
  if (typeof handler !== "function") throw invalidOption("handler", "a function", handler)
  for (const option of Object.keys(options ?? {})) {
    if (![...Policy.options.slice(Policy.attemptOptions.length), "group", "keep", "topics"].includes(option)) continue
    const message = `Option ${show(option)} holds for all workers. Give it where type ${show(type.name)} is defined.`
    throw new InvalidOption({ option, message })
  }
  onlyKnown(options, [...Policy.attemptOptions, "drain", "resource", "finish"])
  if (options.finish !== undefined && (typeof options.finish !== "function" || given.batch !== undefined)) {
    throw invalidOption("finish", 'a function, on a type without "batch"', options.finish)
  }
  const own = Policy.attemptOptions.filter((name) => options[name] !== undefined).map((name) => [name, options[name]])
  return Policy.resolve({ ...given, ...Object.fromEntries(own) })
}

export interface Plan<R> {
  readonly type: AnyJobType
  readonly handler: Handlers["handler"]
  readonly options: WorkerOptions & Partial<Pick<Handlers, "finish">>
  readonly resource: Effect.Effect<unknown, unknown, R | Scope.Scope> | undefined
  readonly api: (worker: WorkerServices) => Effect.Effect<HandlerApi>
}

type Needs = Parts | Background.Services | Scope.Scope

const run = <R>(
  plan: Plan<R>,
  drain: number,
  worker: WorkerServices,
  api: HandlerApi,
): Effect.Effect<Worker, never, Needs | R> =>
  Effect.gen(function* () {
    const { exchange, observer, rules } = worker
    const timers = yield* Deadlines
    const runner = Runner.make(worker, rules, api, { handler: plan.handler, finish: plan.options.finish })
    const dispatcher = yield* Dispatcher.make<R>(worker, rules, runner, plan.resource)
    let deadline: Timer | undefined

    const close = (millis = drain): Effect.Effect<void> =>
      Effect.gen(function* () {
        dispatcher.stopClaiming()
        observer.draining(dispatcher)
        const end = Math.min(timers.now() + millis, deadline?.at ?? Infinity)
        if (millis === 0) dispatcher.stopAll()
        if (end < (deadline?.at ?? Infinity)) {
          timers.cancel(deadline)
          deadline = timers.after(millis, dispatcher.stopAll)
        }
        yield* dispatcher.quiet
        timers.cancel(deadline)
        yield* exchange.flush(Math.min(FLUSH_TIME.most, Math.max(FLUSH_TIME.least, end - timers.now())))
      })

    let reserved = 0
    const reserve = (slots: number): void => {
      if (slots === reserved) return
      reserved = slots
      const range = rules.policy.concurrency
      const max = Math.max(0, range.max - slots)
      dispatcher.resize({ ...range, min: Math.min(range.min, max), max })
    }

    yield* (yield* Pruner).expect(shortestKeep(rules.definition.declaration))
    const { stopClaiming, busy } = dispatcher
    const live = { type: worker.type, drain: close, handBack: dispatcher.handBackAll, stopClaiming, busy, reserve }
    yield* Effect.uninterruptible(Effect.zipRight(exchange.attach(dispatcher), (yield* LiveWorkers).register(live)))
    yield* (yield* Scheduler).serve(plan.type.name)

    return {
      resize: (concurrency) => checked(() => dispatcher.resize(Policy.resolveConcurrency(concurrency))),
      close: (given) =>
        Effect.flatMap(
          checked(() => drainOf(given ?? drain)),
          close,
        ),
    }
  })

/** Declares the type and starts claiming its jobs. */
export const start = <R>(plan: Plan<R>): Effect.Effect<Worker, InvalidOption | StoreError, Engine | Scope.Scope | R> =>
  Effect.gen(function* () {
    const { parts } = yield* Engine
    const { capture } = Context.get(parts, LiveWorkers)
    // Before anything that waits, since a fiber goes on in the context of whoever wakes it.
    const snapshot = capture()
    const settings = Context.get(parts, Settings)
    const policy = yield* checked(() => resolve(plan.type, plan.handler, plan.options))
    const drain = yield* checked(() => drainOf(plan.options.drain ?? settings.drain))
    yield* Context.get(parts, Catalog).declare(definitionOf(plan.type))

    const background = yield* Context.get(parts, Background.Background).acquire
    const exchange = Context.get(background, Exchange)
    const observer = Context.get(parts, AttemptObserver)
    const clock = yield* Effect.clock
    const steps: StepServices = {
      exchange,
      observer,
      policy,
      capture,
      limits: settings.limits,
      store: Context.get(parts, StepStore),
      reader: Context.get(parts, JobReader),
      timers: Context.get(background, Deadlines),
      nesting: Context.get(parts, Nesting),
      inProcess: isInProcess(Context.get(parts, StoreConnection)),
      wallClock: () => clock.unsafeCurrentTimeMillis(),
      fork: Runtime.runFork(Runtime.enableRuntimeFlag(yield* Effect.runtime<never>(), RuntimeFlags.Interruption)),
      spawnCalled: (...given) => Children.spawnCalled(worker, ...given),
    }
    const warn = (message: string): void =>
      void steps.fork(Effect.annotateLogs(Effect.logWarning(message), { type: plan.type.name }))
    const worker: WorkerServices = {
      type: plan.type.name,
      limits: settings.limits,
      rules: { definition: definitionOf(plan.type), policy, limits: settings.limits, warn },
      hasFinish: plan.options.finish !== undefined,
      exchange,
      observer,
      steps,
      parts,
      services: yield* Effect.context<never>(),
      snapshot,
    }
    // Made here, so that handlers get the caller's services and none of the engine's parts.
    const api = yield* Effect.provideService(plan.api(worker), AsyncContext, capture)
    return yield* Effect.provide(run(plan, drain, worker, api), Context.merge(parts, background))
  })
