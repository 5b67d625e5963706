import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Engine, Parts } from "../engine/Engine.js"
import type { Sampler } from "../insight/Sampler.js"
import type { ApiState } from "./ApiState.js"
import type { Details } from "./ChangeLog.js"
import * as Problems from "./Problems.js"
import type { StoreFeed } from "./StoreFeed.js"
import type { Grant } from "./Tokens.js"
import type { Turns } from "./Turns.js"
import type { Waiters } from "./Waiters.js"

/** What the routes use. */
export type Needs = Engine | Parts | ApiState | Sampler | StoreFeed | Turns | Waiters

export interface IncomingRequest {
  readonly grant: Grant
  body: unknown
  /** Forgets the body, so that a caller who goes on to wait does not keep it in memory. */
  readonly releaseBody: () => void
  readonly lastEventId: string | undefined
  readonly idempotencyKey: string | undefined
  /** As the client sent it, with the prefix and any path under which an app has mounted the service. */
  readonly path: string
  /** Set by a handler, for the log of changes. */
  details?: Details
  /** Set by `deferred`. */
  rest?: Effect.Effect<HttpServerResponse.HttpServerResponse, never, Needs>
}

/** What the transport has read of the request at hand. */
export class Incoming extends Context.Tag("jobscope/api/Incoming")<Incoming, IncomingRequest>() {}

/** The router provides it with each request, after the routes have been built. */
export const incoming = Effect.orDie(Effect.serviceOptional(Incoming))

/** Says, for the log, what the request at hand changes. */
export const noteChange = (details: Details): Effect.Effect<void> =>
  Effect.map(incoming, (request) => {
    request.details = details
  })

export const json = (status: number, body: unknown): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.unsafeJson(body, { status })

export const responseOf = (problem: Problems.Problem): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.unsafeJson(problem, {
    status: problem.status,
    headers: problem.headers,
    contentType: Problems.CONTENT_TYPE,
  })

/** Answers a handler's failure with its problem document. */
export const failing = <A, E, R>(
  handler: Effect.Effect<A, E, R>,
): Effect.Effect<A | HttpServerResponse.HttpServerResponse, never, R> =>
  Effect.catchAll(handler, (error) => {
    const problem = Problems.from(error)
    return problem === undefined ? Effect.die(error) : Effect.succeed(responseOf(problem))
  })

/** Answers with `rest`, which runs after the router has returned, so that a long wait does not keep the router's stack. */
export const deferred = <E>(
  rest: Effect.Effect<HttpServerResponse.HttpServerResponse, E, Needs>,
): Effect.Effect<HttpServerResponse.HttpServerResponse> =>
  Effect.map(incoming, (request) => {
    request.rest = failing(rest)
    return HttpServerResponse.empty()
  })
