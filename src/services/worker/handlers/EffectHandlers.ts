import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import type * as Scope from "effect/Scope"
import * as Tracer from "effect/Tracer"
import type { ManyOptions } from "../../catalog/Admission.js"
import type { AnyJobType, JobType } from "../../catalog/JobType.js"
import type { ClaimedJob, Run } from "../../exchange/ClaimedJob.js"
import type { JobInfo } from "../../jobs/JobInfo.js"
import type { JobOptions } from "../../Policy.js"
import { type Done, effectLauncher } from "../../slots/Launch.js"
import type { LogStream } from "../../store/Records.js"
import type { Added } from "../../store/Store.js"
import { show } from "../../values/Text.js"
import * as Children from "./Children.js"
import { Facts, type JobFacts, log, report, type Site } from "./JobContext.js"
import type { Handlers } from "./Runner.js"

/** The job that an Effect handler is running. */
export interface JobContext<Resource = undefined> extends JobFacts<Resource> {
  /** Adds a child. This job ends only after it, and cancelling this job cancels it. A rerun does not double it. */
  readonly spawn: <Input>(
    type: JobType<unknown, unknown, unknown, Input> | string,
    payload: NoInfer<Input>,
    options?: JobOptions,
  ) => Effect.Effect<Added, Children.SpawnError>
  readonly spawnMany: <Input>(
    type: JobType<unknown, unknown, unknown, Input> | string,
    payloads: Iterable<NoInfer<Input>>,
    options?: ManyOptions<NoInfer<Input>>,
  ) => Effect.Effect<ReadonlyArray<Added>, Children.SpawnError>
  /** From 0 to 1. */
  readonly progress: (fraction: number) => Effect.Effect<void>
  /** Stores a line with the job. Only the tail of an attempt's logs is kept. */
  readonly log: (text: string, stream?: LogStream) => Effect.Effect<void>
}

/** What a finishing step has besides. */
export interface ChildResults {
  /** The results of the children of `type` that succeeded, in the order they were spawned. */
  readonly results: <Result>(type: JobType<unknown, Result, unknown, unknown>) => ReadonlyArray<Result>
}

/** A batch handler's second argument. `signal` aborts when the whole batch must stop; each job has its own too. */
export interface BatchContext<Job, Resource = undefined> {
  readonly jobs: ReadonlyArray<Job>
  readonly signal: AbortSignal
  readonly resource: Resource
}

/** Its functions are getters, so that they can be destructured and a job that uses none pays for none. */
class EffectContext extends Facts<unknown> implements JobContext<unknown> {
  readonly #site: Site
  readonly #job: ClaimedJob

  constructor(site: Site, job: ClaimedJob, resource: unknown) {
    super(job, resource)
    this.#site = site
    this.#job = job
  }

  get spawn(): JobContext["spawn"] {
    return (type, payload, options) => Effect.map(this.spawnMany(type, [payload], options), ([added]) => added as Added)
  }

  get spawnMany(): JobContext["spawnMany"] {
    return (type, payloads, options) => Children.spawn(this.#site, this.#job, type, payloads, options)
  }

  get progress(): JobContext["progress"] {
    return (fraction) => Effect.sync(() => report(this.#site, this.#job, fraction))
  }

  get log(): JobContext["log"] {
    return (text, stream) => Effect.sync(() => log(this.#site, this.#job, text, stream))
  }
}

export const withResults = <Job extends object>(job: Job, children: ReadonlyArray<JobInfo>): Job & ChildResults =>
  Object.assign(job, { results: (type: AnyJobType) => Children.resultsOf(children, type) } as ChildResults)

export const batchContext = <Job>(
  run: Run,
  jobs: ReadonlyArray<Job>,
  resource: unknown,
): BatchContext<Job, unknown> => ({
  jobs,
  resource,
  get signal() {
    return run.signal
  },
})

const linksOf = (jobs: ReadonlyArray<ClaimedJob>): Array<Tracer.SpanLink> =>
  jobs.slice(0, 128).flatMap(({ claim }) => {
    const [, traceId, spanId, flags] = claim.trace?.split("-") ?? []
    if (traceId === undefined || spanId === undefined) return []
    return [
      { _tag: "SpanLink", span: Tracer.externalSpan({ traceId, spanId, sampled: flags === "01" }), attributes: {} },
    ]
  })

type Step<R> = Effect.Effect<unknown, unknown, R | Scope.Scope>

export interface Steps<R> {
  readonly handler: (payload: unknown, job: unknown) => Step<R>
  readonly finish: ((payload: unknown, children: ReadonlyArray<JobInfo>, job: unknown) => Step<R>) | undefined
}

const asEffect = <R>(answer: Step<R>): Step<R> =>
  Effect.isEffect(answer)
    ? answer
    : Effect.dieMessage(
        `The handler returned ${show(answer)}; expected an Effect. For async functions use jobscope/promise.`,
      )

/** Each attempt runs in a fiber and a Scope of its own, with the services that were there when the worker started. */
export const make = <R>(site: Site, { handler, finish }: Steps<R>): Effect.Effect<Handlers, never, R> =>
  Effect.gen(function* () {
    const fork = yield* effectLauncher<R>()
    const ofType = HashMap.set(yield* FiberRef.get(FiberRef.currentLogAnnotations), "type", site.type)
    const ofFirstAttempt = HashMap.set(ofType, "attempt", 1)
    // A span costs more than a trivial job, and Effect's built-in tracer sends it nowhere.
    const traced = (yield* Effect.tracer) !== Context.get(DefaultServices.liveServices, Tracer.Tracer)

    const launch = (run: Run, jobs: ReadonlyArray<ClaimedJob>, step: () => Step<R>, done: Done): void => {
      const { id, type, attempt } = (jobs[0] as ClaimedJob).claim
      const ofAttempt = attempt === 1 ? ofFirstAttempt : HashMap.set(ofType, "attempt", attempt)
      const own = jobs.length > 1 ? ofType : HashMap.set(ofAttempt, "jobId", id)
      const checked = (): Step<R> => asEffect(step())
      const inSpan = (): Step<R> =>
        Effect.withSpan(Effect.suspend(checked), `job ${type}`, {
          root: true,
          kind: "consumer",
          links: linksOf(jobs),
          attributes: { "job.type": type, "job.id": id, "job.attempt": attempt, "job.count": jobs.length },
          captureStackTrace: false,
        })
      fork(run, traced ? inSpan : checked, done, own)
    }

    return {
      run: (job, payload, resource, done) =>
        launch(job, [job], () => handler(payload, new EffectContext(site, job, resource)), done),
      finish:
        finish &&
        ((job, payload, resource, done) => {
          const step = (children: ReadonlyArray<JobInfo>): Step<R> =>
            asEffect(finish(payload, children, withResults(new EffectContext(site, job, resource), children)))
          launch(job, [job], () => Effect.flatMap(Children.load(site, job), step), done)
        }),
      runBatch: (batch, jobs, payloads, resource, done) => {
        const contexts = jobs.map((job) => new EffectContext(site, job, resource))
        launch(batch, jobs, () => handler(payloads, batchContext(batch, contexts, resource)), done)
      },
      answer: (item) =>
        Either.isEither(item)
          ? Exit.fromEither(item)
          : Exit.die(new Error(`The batch handler answered with ${show(item)}; expected an Either for each item.`)),
    }
  })
