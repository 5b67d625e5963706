import { InvalidOption, invalidOption } from "../Errors.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import { integer, onlyKnown } from "../values/Options.js"
import * as Tokens from "./Tokens.js"

/** What one service takes on. Past `request` or `jobs` it answers 413; past the others, 429. */
export interface RequestLimits {
  /** Bytes in a request's body. Default 16 MiB. */
  readonly request: number
  /** Jobs in one request. Default 10,000. */
  readonly jobs: number
  /** Callers waiting with `?wait` at once; a list counts once for each job. Default 10,000. */
  readonly waiters: number
  /** Open event streams. Default 100. */
  readonly streams: number
}

export interface Options {
  /**
   * The bearer token with all rights. Default: `JOBSCOPE_TOKEN`. With no token at all, only callers on this machine
   * are served. `false` turns both checks off, for an app that authenticates requests before it passes them on.
   */
  readonly token?: string | false | undefined
  /** More tokens, each with only some rights. With any of them, every request must carry a token. */
  readonly tokens?: ReadonlyArray<Tokens.TokenOptions> | undefined
  /** Names by which the service may be called, besides loopback: `"jobs.example.com"`. */
  readonly allowHosts?: ReadonlyArray<string> | undefined
  /** The path under which everything is served: `"/admin/jobs"`. */
  readonly prefix?: string | undefined
  /** The most unfinished jobs, in the store or by type, up to which adds are accepted. Default: no bound. */
  readonly backlog?:
    | number
    | { readonly total?: number | undefined; readonly types?: Readonly<Record<string, number>> | undefined }
    | undefined
  readonly limits?: Partial<RequestLimits> | undefined
  /** How long a client may take to send a request, or to read an answer. Default 30 s. */
  readonly clientTimeout?: DurationInput | undefined
}

/** @internal The key under which `jobscope serve` passes its config's `example` payloads, by type. */
export const examples = Symbol("examples")

/** @internal */
export interface WithExamples {
  readonly [examples]?: ReadonlyMap<string, unknown>
}

/** @internal */
export interface Settings {
  readonly token: string | false | undefined
  readonly tokens: ReadonlyArray<Tokens.Token>
  readonly allowHosts: ReadonlyArray<string>
  readonly prefix: string
  readonly backlog: { readonly total: number; readonly types: ReadonlyMap<string, number> }
  readonly limits: RequestLimits
  readonly clientTimeout: number
  readonly examples: ReadonlyMap<string, unknown>
}

/** @internal */
export const defaultLimits: RequestLimits = { request: 2 ** 24, jobs: 10_000, waiters: 10_000, streams: 100 }

const limitsOf = (given: Partial<RequestLimits> = {}): RequestLimits => {
  onlyKnown(given, Object.keys(defaultLimits), "limits")
  const size = (name: keyof RequestLimits, least: number, most?: number): number =>
    integer(`limits.${name}`, given[name] ?? defaultLimits[name], least, most)
  return {
    request: size("request", 1, 2 ** 28),
    jobs: size("jobs", 1),
    waiters: size("waiters", 0),
    streams: size("streams", 0),
  }
}

const backlogOf = (given: Options["backlog"] = {}): Settings["backlog"] => {
  if (typeof given !== "object") return { total: integer("backlog", given), types: new Map() }
  onlyKnown(given, ["total", "types"], "backlog")
  return {
    total: given.total === undefined ? Infinity : integer("backlog.total", given.total),
    types: new Map(
      Object.entries(given.types ?? {}).map(([type, most]) => [type, integer(`backlog.types.${type}`, most)]),
    ),
  }
}

const hostsOf = (given: Options["allowHosts"] = []): ReadonlyArray<string> => {
  if (!Array.isArray(given)) throw invalidOption("allowHosts", "a list of host names", given)
  return given.map((host) => {
    if (typeof host === "string" && /^([\w.-]+|\[[\da-f:.]+\])$/i.test(host)) return host.toLowerCase()
    throw invalidOption("allowHosts", 'names with no scheme or port, such as "jobs.example.com"', host)
  })
}

/** @internal */
export const needsToken = ({ token, tokens }: Pick<Settings, "token" | "tokens">): boolean =>
  typeof token === "string" || tokens.length > 0

/** @internal `extra` names options that the caller reads itself. Throws `InvalidOption`. */
export const resolve = (options: Options & WithExamples, extra: ReadonlyArray<string> = []): Settings => {
  onlyKnown(options, ["token", "tokens", "allowHosts", "prefix", "backlog", "limits", "clientTimeout", ...extra])
  const { token, prefix = "" } = options
  if (token !== undefined && token !== false && !Tokens.isSecret(token)) {
    // The value is a secret, so it is not repeated.
    const message =
      'The token ("token", or JOBSCOPE_TOKEN) must be printable ASCII, not empty, with no space at either end.'
    throw new InvalidOption({ option: "token", message })
  }
  if (typeof prefix !== "string" || !/^(\/[\w.~-]+)*\/?$/.test(prefix)) {
    throw invalidOption("prefix", 'a path such as "/admin/jobs"', prefix)
  }
  return {
    token,
    tokens: Tokens.resolve(options.tokens, token),
    allowHosts: hostsOf(options.allowHosts),
    prefix: prefix.replace(/\/$/, ""),
    backlog: backlogOf(options.backlog),
    limits: limitsOf(options.limits),
    examples: options[examples] ?? new Map(),
    clientTimeout: Durations.toMillis("clientTimeout", options.clientTimeout ?? 30_000, { positive: true }),
  }
}
