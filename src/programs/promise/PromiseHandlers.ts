import * as Effect from "effect/Effect"
import { readPromiseItem } from "../../services/attempts/Verdict.js"
import { type AnyJobType, definitionOf } from "../../services/catalog/JobType.js"
import { resolve } from "../../services/Policy.js"
import { launchPromise } from "../../services/slots/Launch.js"
import { ownResources } from "../../services/slots/OwnResources.js"
import { PendingRequests } from "../../services/slots/PendingRequests.js"
import * as PromiseSteps from "../../services/steps/PromiseSteps.js"
import type { PromiseStepMethods } from "../../services/steps/StepTypes.js"
import { checked } from "../../services/values/Options.js"
import type { HandlerApi, Handlers } from "../../services/worker/handlers/HandlerCalls.js"
import type { RunningJob } from "../../services/worker/handlers/JobMethods.js"
import { start, type WorkerOptions } from "../../services/worker/WorkerLifecycle.js"
import { type SlotResource, scopedResource } from "./SlotResource.js"
import { unwrapping } from "./Unwrap.js"

/** The job that a Promise handler is running. */
export interface JobContext<Resource = undefined> extends RunningJob<"promise", Resource>, PromiseStepMethods {}

const promiseApi: Effect.Effect<HandlerApi> = Effect.map(Effect.runtime(), (runtime) => {
  const toPromise = unwrapping(runtime)
  return {
    launch: (run, _jobs, call, done) => launchPromise(run, call, done),
    request: (effect, run) => {
      run.requests ??= new PendingRequests()
      return run.requests.track(toPromise(effect))
    },
    notice: (act) => act(),
    step: (steps, method, given) => PromiseSteps.perform(steps(), method, given),
    after: (first, next, run) => toPromise(first, run.signal).then(next),
    readItem: readPromiseItem,
  }
})

const graceOf = (type: AnyJobType, options: WorkerOptions): number =>
  resolve({ grace: options.grace ?? definitionOf(type).given.grace }).grace

/** Starts a worker whose handler returns a value or a promise, and runs with no fiber of its own. */
export const work = (
  type: AnyJobType,
  handler: Handlers["handler"],
  options: WorkerOptions & {
    readonly resource?: SlotResource<unknown> | undefined
    readonly finish?: Handlers["finish"]
  } = {},
): ReturnType<typeof start<never>> =>
  Effect.flatMap(
    checked(() =>
      options?.resource === undefined
        ? ownResources.get(handler)
        : scopedResource(options.resource, graceOf(type, options)),
    ),
    (resource) => start<never>({ type, handler, options, resource, api: () => promiseApi }),
  )
