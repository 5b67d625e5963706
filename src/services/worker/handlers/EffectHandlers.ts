import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import type * as Scope from "effect/Scope"
import * as Tracer from "effect/Tracer"
import { readEffectItem } from "../../attempts/Verdict.js"
import type { ClaimedJob } from "../../exchange/ClaimedJob.js"
import { Settings } from "../../Settings.js"
import { effectLauncher } from "../../slots/Launch.js"
import * as EffectSteps from "../../steps/EffectSteps.js"
import type { EffectStepMethods } from "../../steps/StepTypes.js"
import { asEffect } from "../../values/Options.js"
import * as Around from "./Around.js"
import type { HandlerApi } from "./HandlerCalls.js"
import type { RunningJob } from "./JobMethods.js"
import type { WorkerServices } from "./WorkerServices.js"

/** The job that an Effect handler is running. */
export interface JobContext<Resource = undefined> extends RunningJob<"effect", Resource>, EffectStepMethods {}

const linksOf = (jobs: ReadonlyArray<ClaimedJob>): Array<Tracer.SpanLink> =>
  jobs.slice(0, 128).flatMap(({ claim }) => {
    const [, traceId, spanId, flags] = Around.traceparentOf(claim)?.split("-") ?? []
    if (traceId === undefined || spanId === undefined) return []
    return [
      { _tag: "SpanLink", span: Tracer.externalSpan({ traceId, spanId, sampled: flags === "01" }), attributes: {} },
    ]
  })

type Step = Effect.Effect<unknown, unknown, Scope.Scope>

const stepOf = (answer: unknown): Step =>
  asEffect("The handler", answer as Step, "For async functions use jobscope/promise.")

/** Each attempt runs in a fiber and a Scope of its own, with the services that were there when the worker started. */
export const make = (worker: WorkerServices): Effect.Effect<HandlerApi> =>
  Effect.gen(function* () {
    const fork = yield* effectLauncher<never>()
    const ofType = HashMap.set(yield* FiberRef.get(FiberRef.currentLogAnnotations), "type", worker.type)
    const ofFirstAttempt = HashMap.set(ofType, "attempt", 1)
    // A span costs more than a trivial job, and Effect's built-in tracer sends it nowhere.
    const traced = (yield* Effect.tracer) !== Context.get(DefaultServices.liveServices, Tracer.Tracer)

    const { around } = Context.get(worker.parts, Settings)

    const launch: HandlerApi["launch"] = (run, jobs, call, done) => {
      const { id, type, attempt } = (jobs[0] as ClaimedJob).claim
      const ofAttempt = attempt === 1 ? ofFirstAttempt : HashMap.set(ofType, "attempt", attempt)
      const own = jobs.length > 1 ? ofType : HashMap.set(ofAttempt, "jobId", id)
      const checked = (): Step =>
        around === undefined
          ? stepOf(call())
          : Around.wrapEffect(
              around,
              run,
              jobs,
              Effect.suspend(() => stepOf(call())),
            )
      const inSpan = (): Step =>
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
      launch,
      request: (effect) => effect,
      notice: Effect.sync,
      step: EffectSteps.perform,
      after: (first, next) => Effect.flatMap(first, (value) => stepOf(next(value))),
      readItem: readEffectItem,
    }
  })
