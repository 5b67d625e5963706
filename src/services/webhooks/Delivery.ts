import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { RetryAfter, Unrecoverable } from "../Errors.js"
import { byteLength, messageOf, show } from "../values/Text.js"
import { within } from "../values/Time.js"
import type { Plan, Request } from "./Request.js"

/** A response, with any secret that it repeats taken out. */
export interface Result {
  readonly status: number
  /** Names are in lower case. Cookies are left out. */
  readonly headers: Readonly<Record<string, string>>
  /** Its start, read as UTF-8. */
  readonly body: string
  /** There was more: the body passed `responseLimit`, broke off or did not end in time. */
  readonly cut: boolean
}

/** A failure that another attempt may not meet. `status` is `null` when no response came. */
export class HttpFailed extends Data.TaggedError("HttpFailed")<{
  readonly status: number | null
  readonly message: string
}> {}

export type Failure = HttpFailed | RetryAfter | Unrecoverable

const MOST_REDIRECTS = 5
/** The status has decided the outcome, so a body that trickles on is not waited for longer than this. */
const BODY_TIME = 10_000
const LONGEST_RETRY_AFTER = 86_400_000
const BODY_IN_MESSAGE = 500

const read = (response: HttpClientResponse, plan: Plan): Effect.Effect<Result> =>
  Effect.gen(function* () {
    const decoder = new TextDecoder()
    let body = ""
    let room = plan.responseLimit
    const keep = (bytes: Uint8Array): boolean => {
      body += decoder.decode(bytes.subarray(0, room), { stream: true })
      room -= bytes.length
      return room >= 0
    }
    const whole = Stream.runForEachWhile(response.stream, (bytes) => Effect.sync(() => keep(bytes)))
    const ended = yield* Effect.catchAll(within(whole, BODY_TIME), ({ reason }) =>
      Effect.succeed(reason === "EmptyBody"),
    )
    const cut = !ended || room < 0
    const headers = Object.entries(response.headers).filter(([name]) => name !== "set-cookie")
    return {
      status: response.status,
      headers: Object.fromEntries(headers.map(([name, value]) => [name, plan.redact(String(value))])),
      body: plan.redact(cut ? body : body + decoder.decode(), cut),
      cut,
    }
  })

/** The innermost cause says most. Its message names the address, so a secret URL shows only the code. */
const networkFault = (error: unknown, plan: Plan): string => {
  let root = Object(error)
  for (let depth = 0; depth < 5 && (root.cause ?? root.errors?.[0]); depth++)
    root = Object(root.cause ?? root.errors[0])
  const code = typeof root.code === "string" ? root.code : undefined
  if (plan.target.hasSecret) return code ?? "a network error"
  const message = plan.redact(messageOf(root))
  return code === undefined || message.includes(code) ? message : `${message} (${code})`
}

/** Closing the scope aborts the request. */
const send = (
  { method, url, headers, body }: Request,
  plan: Plan,
): Effect.Effect<HttpClientResponse, HttpFailed, HttpClient.HttpClient | Scope.Scope> =>
  Effect.gen(function* () {
    const init = Option.getOrUndefined(yield* Effect.serviceOption(FetchHttpClient.RequestInit))
    const content = body === undefined ? undefined : HttpBody.text(body, headers["content-type"])
    return yield* HttpClient.withScope(yield* HttpClient.HttpClient)
      .execute(HttpClientRequest.make(method)(url.href, { headers, body: content }))
      .pipe(
        // A client on `fetch` would follow redirects unchecked, and a span would record the URL and headers.
        Effect.provideService(FetchHttpClient.RequestInit, { ...init, redirect: "manual" }),
        Effect.withTracerEnabled(false),
        Effect.mapError((error) => {
          const message = `${method} ${plan.target.shown} got no response: ${networkFault(error, plan)}`
          return new HttpFailed({ status: null, message })
        }),
      )
  })

const without = (headers: Request["headers"], names: ReadonlyArray<string>): Request["headers"] =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !names.includes(name)))

/** Only 303 turns a request into a GET: after a 301 or 302, that would report success for a body never delivered. */
const redirected = (request: Request, url: URL, status: number, plan: Plan): Request => {
  url.username = url.password = ""
  const headers = url.host === request.url.host ? request.headers : without(request.headers, plan.credentials)
  if (status !== 303 || request.method === "HEAD") return { ...request, url, headers }
  return { method: "GET", url, headers: without(headers, ["content-type"]), body: undefined }
}

const retryAfter = (header: string | undefined, now: number): number | undefined => {
  const text = header?.trim() ?? ""
  const date = /^[a-z]{3}.*\d:\d\d/i.test(text) ? Date.parse(text.endsWith("GMT") ? text : `${text} GMT`) : Number.NaN
  const delay = /^\d+(\.\d+)?$/.test(text) ? Number(text) * 1000 : date - now
  return Number.isNaN(delay) ? undefined : Math.min(Math.max(0, delay), LONGEST_RETRY_AFTER)
}

const judge = (
  result: Result,
  subject: string,
  header: string | undefined,
  now: number,
): Effect.Effect<Result, Failure> => {
  const { status } = result
  if (status >= 200 && status < 300) return Effect.succeed(result)
  const said = result.body.trim().slice(0, BODY_IN_MESSAGE)
  const message = `${subject} answered ${status}${said === "" ? "." : `: ${said}`}`
  const cause = new HttpFailed({ status, message })
  if (status !== 408 && status !== 429 && status < 500) return Effect.fail(new Unrecoverable(message, { cause }))
  const delay = retryAfter(header, now)
  return Effect.fail(delay === undefined ? cause : new RetryAfter(delay, message, { cause }))
}

/** Sends the request, follows the redirects that are allowed, and judges the response. */
export const deliver = (first: Request, plan: Plan): Effect.Effect<Result, Failure, HttpClient.HttpClient> => {
  const subject = `${first.method} ${plan.target.shown}`
  const hop = (request: Request, count: number) =>
    Effect.gen(function* () {
      const response = yield* send(request, plan)
      const { status, headers } = response
      if (headers.location === undefined || ![301, 302, 303, 307, 308].includes(status)) {
        const result = yield* read(response, plan)
        return yield* judge(result, subject, headers["retry-after"], yield* Clock.currentTimeMillis)
      }
      const refuse = (fault: string): Unrecoverable => new Unrecoverable(`${subject} answered ${status}, ${fault}`)
      if (count === MOST_REDIRECTS) return yield* refuse(`after ${MOST_REDIRECTS} redirects already.`)
      if (!URL.canParse(headers.location, request.url.href)) return yield* refuse("a redirect to no valid URL.")
      const url = new URL(headers.location, request.url)
      const downgrade = request.url.protocol === "https:" && url.protocol !== "https:"
      if (!downgrade && plan.target.allows(first.url, url)) return redirected(request, url, status, plan)
      const place = show(plan.redact(`${url.protocol}//${url.host}`))
      return yield* refuse(`a redirect to ${place}, which ${downgrade ? "is not https" : 'is not in "allowHosts"'}.`)
    }).pipe(Effect.scoped)

  return Effect.gen(function* () {
    let next: Request | Result = first
    for (let count = 0; "url" in next; count++) next = yield* hop(next, count)
    return next
  })
}

/** `result` with as much of its body as fits in `limit` bytes of JSON: a delivered request must not fail for its size. */
export const fitted = (result: Result, limit: number): Result => {
  const size = byteLength(JSON.stringify(result))
  if (size <= limit) return result
  if (result.body === "") return { ...result, headers: {} }
  const body = result.body.slice(0, Math.floor(result.body.length * (limit / size) * 0.9))
  return fitted({ ...result, body, cut: true }, limit)
}
