import { once } from "node:events"
import * as Http from "node:http"
import * as Https from "node:https"
import { text } from "node:stream/consumers"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Answers from "../../services/api/Answers.js"
import { isSecret } from "../../services/api/Tokens.js"
import { StoreError } from "../../services/Errors.js"
import { messageOf } from "../../services/values/Text.js"
import { WrongUsage } from "./Output.js"

/** The service refused a request, and changed nothing. */
export class Refused extends Data.TaggedError("Refused")<{ readonly message: string }> {}

export type Reply<A> = Effect.Effect<A, Refused | StoreError | WrongUsage>
type Query = Readonly<Record<string, string | number | boolean | undefined>>

export interface Client {
  /** Where the service is, with no secret in it. */
  readonly location: string
  readonly get: <A, I>(answer: Schema.Schema<A, I>, path: string, query?: Query) => Reply<A>
  readonly post: <A, I>(answer: Schema.Schema<A, I>, path: string, body?: unknown, query?: Query) => Reply<A>
}

/** How long the service may be silent. A bulk change of millions of jobs takes minutes. */
const PATIENCE = { GET: 60_000, POST: 600_000 }

const problemOf = Schema.decodeUnknownOption(Schema.parseJson(Answers.Problem))

/** The URL is not repeated, since a mistaken one may hold a password. */
const baseOf = (given: string): URL | WrongUsage => {
  const url = URL.canParse(given) ? new URL(given) : undefined
  const wrong = (fault: string) => new WrongUsage({ message: `The service's URL (--url, or JOBSCOPE_URL) ${fault}` })
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    return wrong("must begin with http:// or https://, as in http://127.0.0.1:7410. For a database, use --store.")
  }
  return url.username || url.password || url.search || url.hash
    ? wrong("can have no user, password or query. Put the token in JOBSCOPE_TOKEN.")
    : url
}

export const make = (given: string, token: string | undefined): Effect.Effect<Client, WrongUsage> =>
  Effect.gen(function* () {
    const base = baseOf(given)
    if (base instanceof WrongUsage) return yield* base
    if (token !== undefined && !isSecret(token)) {
      return yield* new WrongUsage({ message: "JOBSCOPE_TOKEN must be printable ASCII." })
    }
    const prefix = base.pathname.replace(/\/+$/, "")
    const location = base.origin + prefix
    const headers = { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) }

    // Not `fetch`, which refuses some ports and gives up on an answer after five minutes.
    const exchange = async (method: keyof typeof PATIENCE, path: string, body: unknown, signal: AbortSignal) => {
      const options = { method, path: prefix + path, headers, signal, timeout: PATIENCE[method] }
      const request = (base.protocol === "https:" ? Https : Http).request(base, options)
      request.on("timeout", () => request.destroy(new Error("it did not answer in time"))).on("error", () => undefined)
      const [response] = (await once(request.end(JSON.stringify(body)), "response")) as [Http.IncomingMessage]
      return { status: response.statusCode ?? 0, content: await text(response) }
    }

    const call = <A, I>(
      method: keyof typeof PATIENCE,
      answer: Schema.Schema<A, I>,
      path: string,
      body: unknown,
      query: Query = {},
    ): Reply<A> =>
      Effect.gen(function* () {
        const pairs = Object.entries(query).flatMap(([name, value]) =>
          value === undefined ? [] : [[name, String(value)] as [string, string]],
        )
        const doubt = method === "POST" ? " The change may or may not have been made." : ""
        const unavailable = (message: string) => new StoreError({ reason: "unavailable", message })
        const { status, content } = yield* Effect.tryPromise({
          try: (signal) =>
            exchange(method, pairs.length > 0 ? `${path}?${new URLSearchParams(pairs)}` : path, body, signal),
          catch: (error) =>
            unavailable(
              `Cannot reach the service at ${location}: ${messageOf(error) || (error as NodeJS.ErrnoException).code}.${doubt}`,
            ),
        })
        const foreign = `${location} answered with status ${status}, and not as jobscope of this release does.`
        const stranger = () =>
          new WrongUsage({ message: `${foreign} Check the URL, its prefix, and the service's release.` })
        if (status < 300) {
          const decode = Schema.decode(Schema.parseJson(answer), {
            onExcessProperty: "preserve",
            propertyOrder: "original",
          })
          return yield* Effect.mapError(decode(content), stranger)
        }
        const problem = Option.getOrUndefined(problemOf(content))
        if (status >= 500) return yield* unavailable((problem?.detail ?? foreign) + doubt)
        if (problem === undefined || problem.code === "route-not-found") return yield* stranger()
        if (status === 429) return yield* unavailable(problem.detail)
        if (status === 401) {
          const fault = token === undefined ? "needs a token" : "does not accept the token"
          return yield* new WrongUsage({
            message: `The service at ${location} ${fault}. Set JOBSCOPE_TOKEN to one of its tokens.`,
          })
        }
        return yield* status === 403
          ? new WrongUsage({ message: problem.detail })
          : new Refused({ message: problem.detail })
      })

    return {
      location,
      get: (answer, path, query) => call("GET", answer, path, undefined, query),
      post: (answer, path, body, query) => call("POST", answer, path, body, query),
    }
  })
