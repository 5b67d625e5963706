import { createServer, type Server } from "node:http"
import type { AddressInfo } from "node:net"
import { hostname } from "node:os"
import type { Duplex } from "node:stream"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import * as ApiSettings from "../../services/api/ApiSettings.js"
import { CONTENT_TYPE, Problem } from "../../services/api/Problems.js"
import { InvalidOption, invalidOption } from "../../services/Errors.js"
import type { Engine } from "../../services/engine/Engine.js"
import { checked, integer } from "../../services/values/Options.js"
import { show } from "../../services/values/Text.js"
import { isLoopback } from "./Guard.js"
import * as RequestHandler from "./RequestHandler.js"

export interface ListenOptions extends ApiSettings.Options {
  /** Default `127.0.0.1`. Anything but loopback needs a token. */
  readonly host?: string | undefined
  /** Default 7410. With 0, any free port. */
  readonly port?: number | undefined
}

/** The address could not be listened on. */
export class ListenError extends Data.TaggedError("ListenError")<{
  readonly message: string
  readonly cause: unknown
}> {}

/** @internal */
export interface Listening extends RequestHandler.Mounted {
  readonly url: string
}

/** @internal `options`, with the token from the environment unless they give one. An empty variable is no token. */
export const withToken = <Options extends ApiSettings.Options>(options: Options): Options =>
  options?.token === undefined ? { ...options, token: process.env.JOBSCOPE_TOKEN?.trim() || undefined } : options

/** @internal Throws `InvalidOption`. */
export const resolve = (
  options: ListenOptions,
): ApiSettings.Settings & { readonly host: string; readonly port: number } => {
  const settings = ApiSettings.resolve(withToken(options), ["host", "port"])
  const { host: given = "127.0.0.1", port = 7410 } = options
  if (typeof given !== "string" || !/^[\w.:%[\]-]+$/.test(given))
    throw invalidOption("host", 'a name or an address such as "127.0.0.1"', given)
  const host = given.replace(/^\[(.*)\]$/, "$1")
  if (!isLoopback(host) && !ApiSettings.needsToken(settings)) {
    const message = `Listening on ${show(host)} would let other machines add jobs. Set JOBSCOPE_TOKEN to a secret, or listen on 127.0.0.1.`
    throw new InvalidOption({ option: "host", message })
  }
  const own = isLoopback(host) ? [] : [host.toLowerCase(), hostname().toLowerCase()]
  return { ...settings, allowHosts: [...settings.allowHosts, ...own], host, port: integer("port", port, 0, 65_535) }
}

const unreadable: Readonly<Record<string, Problem>> = {
  HPE_HEADER_OVERFLOW: new Problem(
    431,
    "limit-exceeded",
    "The URL and headers are over the limit of 16 KiB.",
    "headers",
  ),
  ERR_HTTP_REQUEST_TIMEOUT: new Problem(408, "request-timeout", "The request did not arrive in time.", "headers"),
}
const malformed = new Problem(400, "invalid-request", "The request is not valid HTTP/1.1.", "headers")

const refuseRaw = (error: NodeJS.ErrnoException, socket: Duplex): void => {
  const problem = unreadable[error.code ?? ""] ?? malformed
  const body = JSON.stringify(problem)
  const head = `HTTP/1.1 ${problem.status} ${problem.title}\r\ncontent-type: ${CONTENT_TYPE}\r\ncontent-length: ${body.length}`
  // Never into the middle of an answer that is being sent.
  const answering = (socket as { _httpMessage?: { headersSent: boolean } })._httpMessage?.headersSent
  if (socket.writable && !answering) socket.write(`${head}\r\nconnection: close\r\n\r\n${body}`)
  socket.destroy()
}

const advice: Readonly<Record<string, string>> = {
  EADDRINUSE: "the port is in use. Stop what holds it, or choose another port.",
  EACCES: "this user may not use the port. Choose one above 1023.",
  EADDRNOTAVAIL: "this machine has no such address.",
}

const bind = (server: Server, host: string, port: number): Effect.Effect<void, ListenError> =>
  Effect.async((resume) => {
    server.once("error", (cause: NodeJS.ErrnoException) => {
      const message = `Cannot listen on ${host}:${port}: ${advice[cause.code ?? ""] ?? cause.message}`
      resume(Effect.fail(new ListenError({ message, cause })))
    })
    server.listen({ host, port, backlog: 4096 }, () => resume(Effect.void))
  })

/** @internal Serves until the scope closes. */
export const listen = (
  options: ListenOptions,
): Effect.Effect<Listening, InvalidOption | ListenError, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const { host, port, ...settings } = yield* checked(() => resolve(options))
    const timeout = Math.ceil(Math.min(settings.clientTimeout, 2 ** 29))
    // Not `NodeHttpServer`: an `HttpApi` on it took 3,700 requests a second, against 33,000 for `node:http`.
    const server = createServer({
      headersTimeout: timeout,
      // The handler times a body out first, with a better answer. This ends one that was refused and never stops.
      requestTimeout: timeout * 2,
      connectionsCheckingInterval: Math.min(5000, timeout),
      // Longer than the minute for which most proxies keep a connection, so that they are the ones to close it.
      keepAliveTimeout: 65_000,
      // Probes find a waiting client whose machine has gone.
      keepAlive: true,
      keepAliveInitialDelay: 30_000,
      requireHostHeader: false,
    })
    // Finalizers run last to first: stop accepting, answer the open calls, then drop the connections.
    yield* Effect.addFinalizer(() => Effect.sync(() => server.closeAllConnections()))
    const mounted = yield* RequestHandler.make(settings, !isLoopback(host))
    // HTTP lets a server ignore an unknown `Expect`. Node would answer it ahead of the guards, with a bare 417.
    server.on("request", mounted.handle).on("checkExpectation", mounted.handle).on("clientError", refuseRaw)
    yield* Effect.acquireRelease(bind(server, host, port), () => Effect.sync(() => void server.close()))
    const run = Runtime.runSync(yield* Effect.runtime())
    server.on("error", ({ message }) => run(Effect.logWarning(`Could not accept a connection: ${message}`)))
    const address = `${host.includes(":") ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`
    return { ...mounted, url: `http://${address}${settings.prefix}` }
  })
