import type * as HttpClient from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { Unrecoverable } from "../Errors.js"
import { currentLimits, Engine, type EngineService } from "../engine/Engine.js"
import * as Outages from "../store/Outages.js"
import { JobReader } from "../store/Store.js"
import type * as Template from "../templates/Template.js"
import * as Limits from "../values/Limits.js"
import { messageOf } from "../values/Text.js"
import { isStoredJob } from "../worker/handlers/WorkerServices.js"
import * as Delivery from "./Delivery.js"
import type * as Request from "./Request.js"
import * as Response from "./Response.js"

export interface HttpJob {
  /** @internal The payload fields that its templates need. */
  readonly fields: ReadonlyArray<Template.Field>
  /** @internal Throws `InvalidPayload` for a payload from which no request could be made. */
  readonly check: (payload: unknown) => void
  /** For `Worker.layer` or `Pool.make`. */
  readonly handler: (
    payload: unknown,
    job: { readonly id: string },
  ) => Effect.Effect<Response.Result, Delivery.Failure, HttpClient.HttpClient>
}

/** Waits for the store if it is unavailable, so that an outage does not use up an attempt. */
const createdAt = ({ parts }: EngineService, id: string): Effect.Effect<number | undefined> =>
  Effect.map(Effect.orDie(Outages.rideOut(Context.get(parts, JobReader).get([id]))), ([job]) => job?.createdAt)

export const make = (plan: Request.Plan, decompress: Response.Decompress): HttpJob => {
  const instance = Math.floor(Math.random() * Number.MAX_SAFE_INTEGER)

  const handler: HttpJob["handler"] = (payload, job) =>
    Effect.gen(function* () {
      const request = yield* Effect.try({
        try: () => plan.requestFor(payload),
        catch: (cause) => new Unrecoverable(messageOf(cause), { cause }),
      })
      const engine = isStoredJob(job) ? Option.getOrUndefined(yield* Effect.serviceOption(Engine)) : undefined
      // Ids start again in every store and pool, and a receiver would drop the second job 1 as a repeat.
      const origin = (engine && (yield* createdAt(engine, job.id))) ?? instance
      const headers = { "idempotency-key": `jobscope-${origin.toString(36)}-${job.id}`, ...request.headers }
      const result = yield* Delivery.deliver({ ...request, headers }, plan, decompress)
      return Response.fitted(result, (engine ? yield* currentLimits : Limits.defaults).result)
    })

  return { fields: plan.fields, check: (payload) => void plan.requestFor(payload), handler }
}
