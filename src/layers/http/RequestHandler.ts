import type { IncomingMessage, ServerResponse } from "node:http"
import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as FiberSet from "effect/FiberSet"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Tracer from "effect/Tracer"
import type { Settings } from "../../services/api/ApiSettings.js"
import * as ApiState from "../../services/api/ApiState.js"
import * as Backlog from "../../services/api/Backlog.js"
import { Problem } from "../../services/api/Problems.js"
import * as Router from "../../services/api/Router.js"
import type { Needs } from "../../services/api/Routing.js"
import * as StoreFeed from "../../services/api/StoreFeed.js"
import type { Grant } from "../../services/api/Tokens.js"
import * as Turns from "../../services/api/Turns.js"
import * as Waiters from "../../services/api/Waiters.js"
import { type Engine, withParts } from "../../services/engine/Engine.js"
import * as Recorder from "../../services/history/Recorder.js"
import * as Sampler from "../../services/insight/Sampler.js"
import { Settings as EngineSettings } from "../../services/Settings.js"
import { RELEASE } from "../../services/store/Releases.js"
import { JobReader } from "../../services/store/Store.js"
import * as Dashboard from "./Dashboard.js"
import * as Guard from "./Guard.js"
import * as OpenRequests from "./OpenRequests.js"
import * as ShortPath from "./ShortPath.js"
import * as Uploads from "./Uploads.js"

/** For `http.createServer`, or as middleware: a request outside the prefix goes to `next`, if there is one. */
export type RequestHandler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void

/** @internal */
export interface Mounted {
  readonly handle: RequestHandler
  readonly api: ApiState.ApiStateService
  /** Takes on the settings that say who may call and how much may be added. The others stay as they are. */
  readonly reconfigure: (settings: Settings) => Effect.Effect<void>
}

const closed = new Problem(503, "closing", "The service is closing. Nothing was changed; try again later.")

const parentSpanOf = (traceparent: unknown): Tracer.ExternalSpan | undefined => {
  const [, traceId, spanId, flags] = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/.exec(String(traceparent)) ?? []
  if (traceId === undefined || spanId === undefined) return undefined
  return Tracer.externalSpan({ traceId, spanId, sampled: Number.parseInt(flags as string, 16) % 2 === 1 })
}

const pathOf = (url: string): string => (url.includes("?") ? url.slice(0, url.indexOf("?")) : url)

/** Express and Connect strip the mount path from `url`, and keep the whole here. */
const wholePathOf = (request: IncomingMessage): string =>
  pathOf((request as { originalUrl?: string }).originalUrl ?? request.url ?? "/")

/** Where to send a browser that left the slash off the dashboard's address, against which its links resolve. */
const withSlash = (request: IncomingMessage): string | undefined => {
  const path = wholePathOf(request)
  return path.endsWith("/") ? undefined : `./${path.slice(path.lastIndexOf("/") + 1)}/`
}

/** Requests that may wait for a turn at once, besides those of `limits.waiters`. */
const MOST_QUEUED = 10_000
const overloaded = new Problem(429, "too-many-requests", "Too many requests are under way. Try again later.")

/** `fresh`, or two services in one program would share their state. */
const servicesOf = (settings: Settings) =>
  Layer.mergeAll(Waiters.layer, StoreFeed.layer, Recorder.watching, Turns.layer).pipe(
    Layer.provideMerge(Sampler.layer),
    Layer.provideMerge(ApiState.layer(settings)),
    Layer.fresh,
  )

/** @internal Every request passes the guards here before anything else reads it. `exposed` is for `Guard.make`. */
export const make = (settings: Settings, exposed: boolean): Effect.Effect<Mounted, never, Engine | Scope.Scope> =>
  withParts(Effect.flatMap(Layer.build(servicesOf(settings)), (services) => Effect.provide(mount(exposed), services)))

const mount = (exposed: boolean): Effect.Effect<Mounted, never, Needs | Scope.Scope> =>
  Effect.gen(function* () {
    const api = yield* ApiState.ApiState
    const { settings } = api
    const { prefix } = settings
    const turns = yield* Turns.Turns
    const router = yield* Router.make(RELEASE)
    const files = Dashboard.load()
    const fork = yield* FiberSet.makeRuntime<Needs, void, never>()
    const calls = yield* OpenRequests.make
    let guard = Guard.make(settings, exposed)
    const read = Uploads.make({ ...settings.limits, ...(yield* EngineSettings).limits })
    const addOne = ShortPath.make((effect) => fork(Effect.interruptible(effect)))
    const outside = new Problem(404, "route-not-found", `This service's routes are under ${prefix}/.`, "path")
    let closing = false
    yield* Effect.addFinalizer(() => {
      closing = true
      return calls.close
    })

    const route = (call: OpenRequests.Call, grant: Grant, url: string, body?: unknown, release?: () => void): void => {
      const { method = "GET", headers } = call.request
      // Probes and scrapers go first: they must tell a busy service from a dead one.
      const isProbe = method === "GET" && /^\/(healthz|metrics)/.test(url)
      if (!isProbe && turns.waiting() > MOST_QUEUED + settings.limits.waiters) return void call.refuse(overloaded)
      call.grant = grant
      const request: Router.Routed = {
        grant,
        method,
        url,
        body,
        releaseBody: () => {
          request.body = undefined
          release?.()
        },
        idempotencyKey: headers["idempotency-key"]?.toString(),
        lastEventId: headers["last-event-id"]?.toString(),
        path: wholePathOf(call.request),
      }
      const answer = (isProbe ? Effect.void : turns.take).pipe(
        Effect.flatMap(() => router(request)),
        Effect.flatMap((response) => call.respond(response)),
      )
      const parent = parentSpanOf(headers.traceparent)
      const traced = parent === undefined ? answer : Effect.withParentSpan(answer, parent)
      const fiber = fork(Effect.interruptible(Effect.scoped(traced)))
      call.cleanups.push(() => fiber.unsafePoll() === null && fiber.unsafeInterruptAsFork(FiberId.none))
    }

    const page = (call: OpenRequests.Call, file: Dashboard.File, refusal: Problem | undefined): void => {
      const location = withSlash(call.request)
      if (location !== undefined) call.send(308, "text/plain", "", { location })
      else if (refusal === undefined) Dashboard.send(call, file)
      else if (call.request.headers.accept?.includes("text/html")) Dashboard.sendLocked(call, file, refusal)
      else call.refuse(refusal)
    }

    const handle: RequestHandler = (request, response, next) => {
      const whole = request.url ?? "/"
      const inside = whole.startsWith(prefix) && /^($|[/?])/.test(whole.charAt(prefix.length))
      if (!inside && next !== undefined) return next()
      const call = calls.open(request, response)
      const refusal = guard.origin(request) ?? (closing ? closed : inside ? undefined : outside)
      if (refusal !== undefined) return call.refuse(refusal)

      const { method, headers } = request
      const url = whole.slice(prefix.length)
      const grant = guard.identity(request)
      const unauthorized = grant instanceof Problem ? grant : undefined
      if (method === "GET" || method === "HEAD") {
        const path = pathOf(url) || "/"
        const file = files.get(path)
        // The dashboard's script and styles are the same for everyone, and hold no data.
        if (file !== undefined) return path === "/" ? page(call, file, unauthorized) : Dashboard.send(call, file)
      }
      if (grant instanceof Problem) return call.refuse(grant)
      if (method !== "POST") return route(call, grant, url)
      read(call, (body, release) => {
        if (
          url === "/v1/jobs" &&
          !Array.isArray(body) &&
          (headers.traceparent ?? headers["idempotency-key"]) === undefined
        )
          addOne(call, grant, body)
        else route(call, grant, url, body, release)
      })
    }

    const reader = yield* JobReader
    const reconfigure: Mounted["reconfigure"] = (next) =>
      Effect.map(Effect.provideService(Backlog.make(next.backlog), JobReader, reader), (backlog) => {
        guard = Guard.make(next, exposed)
        api.backlog = backlog
        api.examples = next.examples
        api.logsChanges = next.tokens.length > 0
        // An event stream or a wait would otherwise go on reading with rights that its token has lost.
        calls.cutWhere(
          ({ request, grant }) =>
            request.method === "GET" && grant !== undefined && !isDeepStrictEqual(grant, guard.identity(request)),
        )
      })

    return { handle, api, reconfigure }
  })
