import pg from "pg"
import { InvalidOption, invalidOption } from "../../../services/Errors.js"
import * as Tls from "./Tls.js"

export interface Options {
  /** Such as `postgres://user:password@host:5432/database?sslmode=verify-full&schema=jobs`. */
  readonly url?: string | undefined
  /** The caller's own pool, in place of `url`. The store never ends it. */
  readonly pool?: pg.Pool | undefined
  /** The schema that holds the store and nothing else. Default: the URL's `schema`, or else `jobscope`. */
  readonly schema?: string | undefined
}

/** Where a store is, and how to connect to it. */
export interface Target {
  /** Holds the password, so it goes to `pg` and nowhere else. */
  readonly config: pg.PoolConfig
  readonly pool: pg.Pool | undefined
  readonly schema: string
  /** The schema, for use in SQL. */
  readonly quoted: string
  readonly location: string
}

export const DEFAULT_SCHEMA = "jobscope"

/** It never shows the URL, which may hold a password. */
const badUrl = (problem: string): InvalidOption =>
  new InvalidOption({
    option: "url",
    message: `Option "url": ${problem}. Expected postgres://user:password@host:port/database, with any / ? # or @ in the password percent-encoded.`,
  })

const schemaInUrl = (url: unknown): string | undefined => {
  const parts = typeof url === "string" ? /^postgres(?:ql)?:\/\/([^/?#]*)([^?]*)\??(.*)$/is.exec(url.trim()) : null
  if (parts === null) throw badUrl("this is not a Postgres URL")
  const [, authority = "", path = "", query = ""] = parts
  // A password that is not encoded ends the host early, and its pieces would be shown as the port or the database.
  if (path.includes("@") || (authority.includes(":") && query.includes("@"))) {
    throw badUrl('it has an "@" after the host, which must be written "%40"')
  }
  return new URLSearchParams(query).get("schema") ?? undefined
}

const locate = (config: pg.PoolConfig, schema: string): string => {
  try {
    const { user = "", host, port, database = "" } = new pg.Client(config)
    const place = host.includes(":") ? `[${host}]` : encodeURIComponent(host)
    const query = schema === DEFAULT_SCHEMA ? "" : `?schema=${schema}`
    return `postgres://${encodeURIComponent(user)}@${place}:${port}/${encodeURIComponent(database)}${query}`
  } catch (error) {
    const { path } = error as NodeJS.ErrnoException
    throw badUrl(path === undefined ? "it cannot be parsed" : `the file ${JSON.stringify(path)} cannot be read`)
  }
}

/** Throws `InvalidOption`. */
export const resolve = ({ url, pool, schema: given }: Options): Target => {
  if ((url === undefined) === (pool === undefined)) {
    throw new InvalidOption({ option: "url", message: 'Give one of the options "url" and "pool", and not both.' })
  }
  if (pool !== undefined && (typeof pool?.connect !== "function" || typeof pool.options !== "object")) {
    throw new InvalidOption({ option: "pool", message: 'Option "pool": expected a Pool of the "pg" package.' })
  }
  const named = pool === undefined ? schemaInUrl(url) : undefined
  const schema = given ?? named ?? DEFAULT_SCHEMA
  if (typeof schema !== "string" || !/^(?!pg_)[A-Za-z_][\w-]{0,62}$/.test(schema)) {
    throw invalidOption("schema", 'up to 63 letters, digits, "_" and "-", starting with a letter but not "pg_"', schema)
  }
  // A pool hides its password from spreading.
  const config: pg.PoolConfig =
    pool === undefined
      ? { ...Tls.configFor(String(url).trim()), fallback_application_name: "jobscope", keepAlive: true }
      : { ...pool.options, password: pool.options.password }
  return { config, pool, schema, quoted: `"${schema}"`, location: locate(config, schema) }
}
