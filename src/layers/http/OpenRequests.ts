import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http"
import type { HttpServerResponse } from "@effect/platform/HttpServerResponse"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { ApiState, type ApiStateService } from "../../services/api/ApiState.js"
import { CONTENT_TYPE, Problem } from "../../services/api/Problems.js"
import type { Grant } from "../../services/api/Tokens.js"
import * as Durations from "../../services/values/Durations.js"
import { within } from "../../services/values/Time.js"

const isSending = ({ readableEnded, headers }: IncomingMessage): boolean =>
  !readableEnded && (Number(headers["content-length"]) > 0 || headers["transfer-encoding"] !== undefined)

/** One request, from its headers until its answer has left or its client has. */
export class Call {
  /** When the client must have done its part: sent the body, or read what was written. */
  deadline = Infinity
  /** Frees what the call holds. It runs once, when the call ends in any way. */
  readonly cleanups: Array<() => void> = []
  ended = false
  /** What its token allowed when it was routed. */
  grant: Grant | undefined
  /** Its index among the open calls. */
  place = 0

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    private readonly api: ApiStateService,
  ) {}

  awaitClient(): void {
    this.deadline = performance.now() + this.api.settings.clientTimeout
  }

  private head(status: number, headers: OutgoingHttpHeaders): void {
    this.api.answered.set(status, (this.api.answered.get(status) ?? 0) + 1)
    this.response.writeHead(status, headers)
  }

  send(status: number, type: string | undefined, body: string | Uint8Array, more?: OutgoingHttpHeaders): void {
    if (this.ended || this.response.headersSent) return
    const length = typeof body === "string" ? Buffer.byteLength(body) : body.length
    const headers = type === undefined ? {} : { "content-type": type, "content-length": length }
    this.head(status, { ...headers, "cache-control": "no-store", "x-content-type-options": "nosniff", ...more })
    this.awaitClient()
    if (status === 408 || !isSending(this.request)) return void this.response.end(body)
    // Ending may close the connection, and a client that is still sending would get a reset in place of the answer.
    this.response.write(body)
    this.request.once("end", () => this.response.end()).resume()
  }

  refuse(problem: Problem, more?: OutgoingHttpHeaders): void {
    this.send(problem.status, CONTENT_TYPE, JSON.stringify(problem), { ...problem.headers, ...more })
  }

  /** Sends the router's answer. A stream is pulled only as fast as the client reads it. */
  respond({ status, headers, body }: HttpServerResponse): Effect.Effect<void> {
    if (body._tag !== "Stream" || this.request.method === "HEAD") {
      const bytes = body._tag === "Uint8Array" ? body.body : ""
      return Effect.sync(() => this.send(status, body.contentType, bytes, headers))
    }
    // Middleware such as Express's `compression()` replaces `write` with one that calls no callback.
    const write = (bytes: Uint8Array): Effect.Effect<void> =>
      Effect.async((resume) => {
        if (this.response.write(bytes)) return resume(Effect.void)
        this.awaitClient()
        this.response.once("drain", () => {
          this.deadline = Infinity
          resume(Effect.void)
        })
      })
    return Effect.suspend(() => {
      // `no-transform` keeps middleware and proxies from holding events back in order to compress them.
      this.head(status, { ...headers, "cache-control": "no-store, no-transform", "x-content-type-options": "nosniff" })
      this.response.flushHeaders()
      return Stream.runForEach(Stream.orDie(body.stream), (bytes) => (bytes.length > 0 ? write(bytes) : Effect.void))
    }).pipe(
      Effect.ensuring(
        Effect.sync(() => {
          this.response.end()
          this.awaitClient()
        }),
      ),
    )
  }
}

export interface Calls {
  readonly open: (request: IncomingMessage, response: ServerResponse) => Call
  readonly cutWhere: (test: (call: Call) => boolean) => void
  /** Releases waiters and streams, gives open calls a moment to be answered, then cuts the rest. */
  readonly close: Effect.Effect<void>
}

const LAST_ANSWERS = 2000

/** One timer keeps every call's deadline. It is real time, whatever Effect's clock is: so are the clients. */
export const make: Effect.Effect<Calls, never, ApiState | Scope.Scope> = Effect.gen(function* () {
  const api = yield* ApiState
  const { clientTimeout } = api.settings
  // No Set: under churn its old tables keep ended calls alive, and collecting them took a seventh of the time.
  const calls: Array<Call> = []
  const idle = yield* Effect.makeLatch()
  let closing = false
  const detail = `The body did not arrive within ${Durations.format(clientTimeout)}. Nothing was changed.`
  const late = new Problem(408, "request-timeout", detail, "body")

  const end = (call: Call): void => {
    if (call.ended) return
    const last = calls.pop() as Call
    if (last !== call) calls[call.place] = last
    last.place = call.place
    call.ended = true
    for (const cleanup of call.cleanups) cleanup()
    if (closing && calls.length === 0) idle.unsafeOpen()
  }

  const cut = (call: Call): void => {
    call.request.socket.destroy()
    end(call)
  }

  const sweep = (): void => {
    const now = performance.now()
    for (const call of [...calls]) {
      // An answer that is pipelined behind another gets no event when the connection goes.
      if (call.request.socket.destroyed) end(call)
      else if (call.deadline > now) continue
      else if (call.response.headersSent) cut(call)
      else call.refuse(late, { connection: "close" })
    }
  }
  yield* Effect.acquireRelease(
    Effect.sync(() => setInterval(sweep, Math.min(1000, clientTimeout / 2)).unref()),
    (timer) => Effect.sync(() => clearInterval(timer)),
  )

  return {
    open: (request, response) => {
      const call = new Call(request, response, api)
      call.place = calls.push(call) - 1
      response.on("close", () => end(call))
      return call
    },
    cutWhere: (test) => calls.filter(test).forEach(cut),
    close: Effect.gen(function* () {
      closing = true
      yield* api.closing.open
      // Thousands of waiters take seconds to answer, so the wait goes on while hundreds of calls are ending.
      for (let open = Infinity; calls.length > 0 && calls.length < open; ) {
        open = calls.length - 100
        yield* within(idle.await, LAST_ANSWERS)
      }
      for (const call of [...calls]) cut(call)
    }),
  }
})
