import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { RetryAfter, Unrecoverable } from "../Errors.js"
import { messageOf, show } from "../values/Text.js"
import { HttpFailed } from "./HttpFailed.js"
import type { Plan, Request } from "./Request.js"
import { type Decompress, type Result, read } from "./Response.js"

export type Failure = HttpFailed | RetryAfter | Unrecoverable

const MOST_REDIRECTS = 5
const LONGEST_RETRY_AFTER = 86_400_000
const BODY_IN_MESSAGE = 500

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

/** A POST that is sent back to where it has been may have been acted on there, as after a form. */
const repeats = (sent: ReadonlyArray<Request>, url: URL, status: number): boolean =>
  (status === 301 || status === 302) &&
  /^(POST|PATCH)$/.test((sent.at(-1) as Request).method) &&
  sent.some((request) => request.url.origin === url.origin && request.url.pathname === url.pathname)

/** The milliseconds that a `Retry-After` header asks for: 0 for a date in the past, `undefined` if it is not valid. */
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
  const delay = retryAfter(header, now)
  const temporary = status === 408 || status === 429 || status >= 500 || (status >= 400 && delay !== undefined)
  if (!temporary) return Effect.fail(new Unrecoverable(message, { cause }))
  // With no time to wait, the backoff holds, or all attempts would be used up at once.
  return Effect.fail(delay === undefined || delay === 0 ? cause : new RetryAfter(delay, message, { cause }))
}

/** Sends the request, follows the redirects that are allowed, and judges the response. */
export const deliver = (
  first: Request,
  plan: Plan,
  decompress: Decompress,
): Effect.Effect<Result, Failure, HttpClient.HttpClient> => {
  const subject = `${first.method} ${plan.target.shown}`
  const hop = (request: Request, sent: Array<Request>) =>
    Effect.gen(function* () {
      sent.push(request)
      const response = yield* send(request, plan)
      const { status, headers } = response
      if (headers.location === undefined || ![301, 302, 303, 307, 308].includes(status)) {
        const result = yield* read(response, plan, decompress)
        return yield* judge(result, subject, headers["retry-after"], yield* Clock.currentTimeMillis)
      }
      const refuse = (fault: string): Unrecoverable => new Unrecoverable(`${subject} answered ${status}, ${fault}`)
      if (sent.length > MOST_REDIRECTS) return yield* refuse(`after ${MOST_REDIRECTS} redirects already.`)
      if (!URL.canParse(headers.location, request.url.href)) return yield* refuse("a redirect to no valid URL.")
      const url = new URL(headers.location, request.url)
      if (repeats(sent, url, status)) {
        return yield* refuse(`a redirect back to a path that has had the ${request.method}. It was not sent again.`)
      }
      const downgrade = request.url.protocol === "https:" && url.protocol !== "https:"
      if (!downgrade && plan.target.allows(first.url, url)) return redirected(request, url, status, plan)
      const place = show(plan.redact(`${url.protocol}//${url.host}`))
      return yield* refuse(`a redirect to ${place}, which ${downgrade ? "is not https" : 'is not in "allowHosts"'}.`)
    }).pipe(Effect.scoped)

  return Effect.gen(function* () {
    let next: Request | Result = first
    const sent: Array<Request> = []
    while ("url" in next) next = yield* hop(next, sent)
    return next
  })
}
