import { timingSafeEqual } from "node:crypto"
import type { IncomingHttpHeaders } from "node:http"
import { isIP } from "node:net"
import type { Settings } from "../../services/api/ApiSettings.js"
import { Problem } from "../../services/api/Problems.js"
import * as Tokens from "../../services/api/Tokens.js"
import { show } from "../../services/values/Text.js"

/** What the guard reads of a request. */
export interface Caller {
  readonly headers: IncomingHttpHeaders
  readonly socket: { readonly remoteAddress?: string | undefined }
}

export interface Guard {
  /** Refuses a caller that may not learn anything at all: a foreign Host or Origin. */
  readonly origin: (caller: Caller) => Problem | undefined
  /** What the caller's token may do. Refuses a caller without a good one. */
  readonly identity: (caller: Caller) => Tokens.Grant | Problem
}

const LOOPBACK = /^(localhost|(::ffff:)?127(\.\d{1,3}){3}|::1|\[::1\])$/i

/** Whether a host name or address can only mean this machine. */
export const isLoopback = (host: string): boolean => LOOPBACK.test(host)

const nameOf = (authority: string): string => /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/.exec(authority)?.[1] ?? ""

const unauthorized = (detail: string): Problem =>
  new Problem(401, "unauthorized", detail, "authorization", { "www-authenticate": 'Bearer realm="jobscope"' })

const anyone = Tokens.unlimited(null)
const noToken = unauthorized('This service needs its token. Send "Authorization: Bearer TOKEN".')
const wrongToken = unauthorized("The bearer token is not this service's.")
const remote = new Problem(
  403,
  "loopback-only",
  "With no token set, only callers on this machine are served. Set JOBSCOPE_TOKEN.",
  "authorization",
)

const foreignOrigin = (origin: string): Problem =>
  new Problem(403, "foreign-origin", `Requests from pages of ${origin} are refused.`, "origin")

/**
 * The Host check defeats DNS rebinding. The Origin check refuses what another site makes a browser send. With
 * `exposed`, any IP address is a good Host: none can be rebound, and behind NAT the service cannot know its own.
 */
export const make = (
  { token, tokens, allowHosts }: Pick<Settings, "token" | "tokens" | "allowHosts">,
  exposed: boolean,
): Guard => {
  const main = typeof token === "string" ? [{ secret: token, grant: Tokens.unlimited(Tokens.MAIN) }] : []
  const accepted = [...main, ...tokens].map(({ secret, grant }) => ({ secret: Buffer.from(secret), grant }))
  let lastGoodHost: string | undefined

  const isOurs = (host: string): boolean => {
    const name = nameOf(host.toLowerCase())
    return isLoopback(name) || allowHosts.includes(name) || (exposed && isIP(name.replace(/^\[|\]$/g, "")) !== 0)
  }

  const checkOrigin: Guard["origin"] = ({ headers, socket }) => {
    const { host = "", origin } = headers
    if (host !== lastGoodHost && !isOurs(host)) {
      const detail = `The Host ${show(host)} is not a name of this service. If it should be, add it to "allowHosts".`
      return new Problem(403, "foreign-host", detail, "host")
    }
    lastGoodHost = host
    // A Unix socket has no address, and its callers are on this machine.
    if (token !== false && accepted.length === 0 && !isLoopback(socket.remoteAddress ?? "::1")) return remote
    if (origin === undefined) {
      // Browsers leave Origin off a plain GET, such as an image's. Following a link is harmless.
      const embedded =
        /^(cross|same)-site$/.test(String(headers["sec-fetch-site"] ?? "")) && headers["sec-fetch-dest"] !== "document"
      return embedded ? foreignOrigin("another site") : undefined
    }
    const authority = /^https?:\/\/(.+)$/.exec(origin.toLowerCase())?.[1] ?? ""
    if (authority === host.toLowerCase()) return undefined
    // A proxy may put its upstream's name in Host. Pages on another port of a listed name are still another origin.
    return allowHosts.includes(authority) && nameOf(host.toLowerCase()) !== authority
      ? undefined
      : foreignOrigin(show(origin))
  }

  const identity: Guard["identity"] = ({ headers }) => {
    if (accepted.length === 0) return anyone
    const given = /^bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1]
    if (given === undefined) return noToken
    const bytes = Buffer.from(given)
    let found: Tokens.Grant | Problem = wrongToken
    // Every secret is compared in full, so the time says nothing of which one matched, or how nearly.
    for (const { secret, grant } of accepted) {
      const fits = bytes.length === secret.length
      if (timingSafeEqual(fits ? bytes : secret, secret) && fits) found = grant
    }
    return found
  }

  return { origin: checkOrigin, identity }
}
