import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { ManyOptions } from "../../services/catalog/Admission.js"
import { type AnyJobType, definitionOf, type JobType } from "../../services/catalog/JobType.js"
import type { ClaimedJob } from "../../services/exchange/ClaimedJob.js"
import type { JobInfo } from "../../services/jobs/JobInfo.js"
import { type JobOptions, resolve } from "../../services/Policy.js"
import { type Done, launchPromise } from "../../services/slots/Launch.js"
import type { LogStream } from "../../services/store/Records.js"
import type { Added } from "../../services/store/Store.js"
import { checked } from "../../services/values/Options.js"
import * as Children from "../../services/worker/handlers/Children.js"
import { batchContext, withResults } from "../../services/worker/handlers/EffectHandlers.js"
import { Facts, type JobFacts, log, report, type Site } from "../../services/worker/handlers/JobContext.js"
import type { Handlers } from "../../services/worker/handlers/Runner.js"
import { start, type WorkerOptions } from "../../services/worker/WorkerLifecycle.js"
import { type SlotResource, scopedResource } from "./SlotResource.js"
import { type Run, unwrapping } from "./Unwrap.js"

/** The job that a Promise handler is running. */
export interface JobContext<Resource = undefined> extends JobFacts<Resource> {
  /** Adds a child. This job ends only after it, and cancelling this job cancels it. A rerun does not double it. */
  readonly spawn: <Input>(
    type: JobType<unknown, unknown, unknown, Input> | string,
    payload: NoInfer<Input>,
    options?: JobOptions,
  ) => Promise<Added>
  readonly spawnMany: <Input>(
    type: JobType<unknown, unknown, unknown, Input> | string,
    payloads: Iterable<NoInfer<Input>>,
    options?: ManyOptions<NoInfer<Input>>,
  ) => Promise<ReadonlyArray<Added>>
  /** From 0 to 1. */
  readonly progress: (fraction: number) => void
  /** Stores a line with the job. Only the tail of an attempt's logs is kept. */
  readonly log: (text: string, stream?: LogStream) => void
}

/** Knows whether the handler looked at it: a refused spawn that nobody awaited must fail the attempt, not vanish. */
class Spawning<A> extends Promise<A> {
  watched = false

  static override get [Symbol.species](): PromiseConstructor {
    return Promise
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<B = A, C = never>(
    onValue?: ((value: A) => B | PromiseLike<B>) | null,
    onError?: ((error: unknown) => C | PromiseLike<C>) | null,
  ): Promise<B | C> {
    this.watched = true
    return super.then(onValue, onError)
  }
}

interface PromiseSite extends Site {
  readonly run: Run<never>
}

/** Its functions are getters, so that they can be destructured and a job that uses none pays for none. */
class PromiseContext extends Facts<unknown> implements JobContext<unknown> {
  readonly #site: PromiseSite
  readonly #job: ClaimedJob
  /** Spawns under way, and those that were refused. */
  #spawns: Map<Spawning<unknown>, Promise<{ readonly error: unknown } | undefined>> | undefined

  constructor(site: PromiseSite, job: ClaimedJob, resource: unknown) {
    super(job, resource)
    this.#site = site
    this.#job = job
  }

  get spawn(): JobContext["spawn"] {
    return (type, payload, options) =>
      this.#track(Effect.map(Children.spawn(this.#site, this.#job, type, [payload], options), ([one]) => one as Added))
  }

  get spawnMany(): JobContext["spawnMany"] {
    return (type, payloads, options) => this.#track(Children.spawn(this.#site, this.#job, type, payloads, options))
  }

  get progress(): JobContext["progress"] {
    return (fraction) => report(this.#site, this.#job, fraction)
  }

  get log(): JobContext["log"] {
    return (text, stream) => log(this.#site, this.#job, text, stream)
  }

  #track<A>(spawn: Effect.Effect<A, Children.SpawnError>): Promise<A> {
    const spawning = new Spawning<A>((resolve, reject) => void this.#site.run(spawn).then(resolve, reject))
    const ended = spawning.then(
      () => void this.#spawns?.delete(spawning),
      (error) => ({ error }),
    )
    spawning.watched = false
    this.#spawns ??= new Map()
    this.#spawns.set(spawning, ended)
    return spawning
  }

  /** An attempt is not over until its spawns are stored. */
  static afterSpawns(contexts: ReadonlyArray<PromiseContext>, done: Done): Done {
    const wait = async (exit: Exit.Exit<unknown, unknown>): Promise<void> => {
      let end = exit
      for (const context of contexts) {
        for (const [spawning, ended] of context.#spawns ?? []) {
          const refusal = await ended
          if (refusal !== undefined && !spawning.watched && Exit.isSuccess(end)) end = Exit.fail(refusal.error)
        }
      }
      done(end)
    }
    return (exit) => (contexts.some((context) => context.#spawns !== undefined) ? void wait(exit) : done(exit))
  }
}

type Handler = (payload: never, job: never) => unknown
type Finish = (payload: never, children: ReadonlyArray<JobInfo>, job: never) => unknown

const handlersOf = (site: PromiseSite, given: Handler, finish: Finish | undefined): Handlers => {
  const handler = given as (payload: unknown, job: unknown) => unknown
  return {
    run: (job, payload, resource, done) => {
      const context = new PromiseContext(site, job, resource)
      launchPromise(handler, payload, context, PromiseContext.afterSpawns([context], done))
    },
    finish:
      finish &&
      ((job, payload, resource, done) => {
        const context = new PromiseContext(site, job, resource)
        const step = async (): Promise<unknown> => {
          const children = await site.run(Children.load(site, job), job.signal)
          return finish(payload as never, children, withResults(context, children) as never)
        }
        launchPromise(step, payload, context, PromiseContext.afterSpawns([context], done))
      }),
    runBatch: (batch, jobs, payloads, resource, done) => {
      const contexts = jobs.map((job) => new PromiseContext(site, job, resource))
      launchPromise(
        handler,
        payloads,
        batchContext(batch, contexts, resource),
        PromiseContext.afterSpawns(contexts, done),
      )
    },
    answer: (item) => (item instanceof Error ? Exit.fail(item) : Exit.succeed(item)),
  }
}

const graceOf = (type: AnyJobType, options: WorkerOptions): number =>
  resolve({ grace: options.grace ?? definitionOf(type).given.grace }).grace

/** Starts a worker whose handler returns a value or a promise, and runs with no fiber of its own. */
export const work = (
  type: AnyJobType,
  handler: Handler,
  options: WorkerOptions & {
    readonly resource?: SlotResource<unknown> | undefined
    readonly finish?: Finish | undefined
  } = {},
): ReturnType<typeof start<never>> =>
  Effect.flatMap(
    checked(() =>
      options?.resource === undefined ? undefined : scopedResource(options.resource, graceOf(type, options)),
    ),
    (resource) =>
      start<never>({
        type,
        handler,
        options,
        resource,
        handlers: (site) =>
          Effect.map(Effect.runtime(), (runtime) =>
            handlersOf({ ...site, run: unwrapping(runtime) }, handler, options.finish),
          ),
      }),
  )
