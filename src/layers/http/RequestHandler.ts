import type { IncomingMessage, ServerResponse } from "node:http"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import * as Tracer from "effect/Tracer"
import type { Settings } from "../../services/api/ApiSettings.js"
import * as ApiState from "../../services/api/ApiState.js"
import { Problem } from "../../services/api/Problems.js"
import * as Router from "../../services/api/Router.js"
import { type Engine, part } from "../../services/engine/Engine.js"
import { Settings as EngineSettings } from "../../services/Settings.js"
import * as Dashboard from "./Dashboard.js"
import * as Guard from "./Guard.js"
import * as OpenRequests from "./OpenRequests.js"
import * as ShortPath from "./ShortPath.js"
import * as Uploads from "./Uploads.js"
import { packageVersion } from "./Version.js"

/** For `http.createServer`, or as middleware: a request outside the prefix goes to `next`, if there is one. */
export type RequestHandler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void

/** @internal */
export interface Mounted {
  readonly handle: RequestHandler
  readonly desk: ApiState.Desk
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

/** @internal Every request passes the guards here before anything else reads it. `exposed` is for `Guard.make`. */
export const make = (settings: Settings, exposed: boolean): Effect.Effect<Mounted, never, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const { prefix } = settings
    const desk = yield* ApiState.make(settings)
    const router = yield* Router.make(desk, packageVersion)
    const files = yield* Dashboard.load
    const fork = yield* FiberSet.makeRuntime<Engine, void, never>()
    const calls = yield* OpenRequests.make(desk)
    const guard = Guard.make(settings, exposed)
    const read = Uploads.make({ ...settings.limits, ...(yield* part(EngineSettings)).limits })
    const addOne = ShortPath.make(desk, (effect) => fork(Effect.interruptible(effect)))
    const outside = new Problem(404, "route-not-found", `This service's routes are under ${prefix}/.`, "path")
    let closing = false
    yield* Effect.addFinalizer(() => {
      closing = true
      return calls.close
    })

    const route = (call: OpenRequests.Call, url: string, body: unknown): void => {
      const { method = "GET", headers } = call.request
      const lastEventId = headers["last-event-id"]?.toString()
      const answer = Effect.flatMap(
        router({ method, url, body, lastEventId, path: wholePathOf(call.request) }),
        (response) => call.respond(response),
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
      const misplaced = guard.place(request) ?? (closing ? closed : inside ? undefined : outside)
      if (misplaced !== undefined) return call.refuse(misplaced)

      const { method, headers } = request
      const url = whole.slice(prefix.length)
      const stranger = guard.identity(request)
      if (method === "GET" || method === "HEAD") {
        const path = pathOf(url) || "/"
        const file = files.get(path)
        // The dashboard's script and styles are the same for everyone, and hold no data.
        if (file !== undefined) return path === "/" ? page(call, file, stranger) : Dashboard.send(call, file)
      }
      if (stranger !== undefined) return call.refuse(stranger)
      if (method !== "POST") return route(call, url, undefined)
      read(call, (body) => {
        if (url === "/v1/jobs" && !Array.isArray(body) && headers.traceparent === undefined) addOne(call, body)
        else route(call, url, body)
      })
    }

    return { handle, desk }
  })
