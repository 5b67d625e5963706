// What the queue's calls take and give, worked out from a job type.

import type { AnyJobType, JobType } from "../../services/catalog/JobType.js"
import type { JobInfo } from "../../services/jobs/JobInfo.js"
import type { AddOptions, NamedJob } from "../../services/jobs/Jobs.js"
import type { Stored } from "../../services/steps/StepTypes.js"
import type { BatchContext, ChildResults } from "../../services/worker/handlers/JobMethods.js"
import type { JobContext } from "./PromiseHandlers.js"

type Awaitable<A> = A | PromiseLike<A>

export type Handler<Payload, Returned, Resource> = (payload: Payload, job: JobContext<Resource>) => Awaitable<Returned>

export type BatchHandler<Payload, Returned, Resource> = (
  payloads: Array<Payload>,
  batch: BatchContext<JobContext<Resource>, Resource>,
) => Awaitable<ReadonlyArray<Returned | Error>>

export type Finish<Payload, Returned, Resource> = (
  payload: Payload,
  children: ReadonlyArray<JobInfo>,
  job: JobContext<Resource> & ChildResults,
) => Awaitable<Returned>

/** Whether a handler can do without its payload: it takes anything, nothing, or an object with no required field. */
type IsOptional<Input> = [Input] extends [null]
  ? true
  : undefined extends Input
    ? true
    : Record<never, never> extends Input
      ? true
      : false

/** The arguments of `add` after the type. */
export type AddArguments<Type> = [Type] extends [JobType<unknown, unknown, unknown, infer Input>]
  ? IsOptional<Input> extends true
    ? [payload?: Input, options?: AddOptions]
    : [payload: Input, options?: AddOptions]
  : [payload?: unknown, options?: AddOptions & Pick<NamedJob, "key">]

/** `defineJob` gives a result back as it was stored. An Effect Schema, as in `Job.make`, decodes it. */
export type ResultOf<Type extends AnyJobType> =
  Type extends JobType<unknown, infer Result, unknown, unknown>
    ? "~returns" extends keyof Type
      ? Stored<Result>
      : Result
    : never
