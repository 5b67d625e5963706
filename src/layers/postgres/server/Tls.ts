// The TLS settings of libpq that hosts put in their URLs and `pg` does not read.
import pg from "pg"
import { InvalidOption } from "../../../services/Errors.js"

const FILES = { sslrootcert: "PGSSLROOTCERT", sslcert: "PGSSLCERT", sslkey: "PGSSLKEY" }
const BOUND_MECHANISM = "SCRAM-SHA-256-PLUS"

/** `pg` binds the channel only if the server offers to, so an impostor could simply not offer. This client insists. */
class BoundClient extends pg.Client {
  constructor(config?: pg.ClientConfig) {
    super(config)
    const { connection } = this
    let bound = false
    const refuse = (): void => {
      const problem = "channel_binding=require needs TLS and a SCRAM password, and this connection lacks one of them"
      connection.emit("error", new Error(`${problem}. Add sslmode=verify-full, or remove channel_binding`))
      connection.stream.destroy()
    }
    // These run before the client's own listeners, so no password is sent.
    connection.on("authenticationCleartextPassword", refuse).on("authenticationMD5Password", refuse)
    connection.on("authenticationSASL", ({ mechanisms }) => {
      if (!this.ssl || !mechanisms.includes(BOUND_MECHANISM)) refuse()
    })
    connection.once("authenticationSASLFinal", () => {
      bound = true
    })
    connection.once("readyForQuery", () => bound || refuse())
  }
}

const channelBinding = (mode = "disable"): pg.PoolConfig => {
  if (mode === "disable") return {}
  if (mode === "prefer") return { enableChannelBinding: true }
  if (mode === "require") return { enableChannelBinding: true, Client: BoundClient }
  const message = 'Option "url": expected its channel_binding to be "require", "prefer" or "disable".'
  throw new InvalidOption({ option: "url", message })
}

/** How `pg` is to connect to `url`. As in libpq, the URL's settings come before the environment's. */
export const configFor = (url: string, env: NodeJS.ProcessEnv = process.env): pg.PoolConfig => {
  const [, base = url, query = ""] = /^([^?#]*)\?([^#]*)/s.exec(url) ?? []
  const given = new URLSearchParams(query)
  const added: Record<string, string> = {}
  const mode = given.get("sslmode") ?? (env.PGSSLMODE || undefined)
  const encrypted = mode === undefined ? /^(true|1)$/.test(given.get("ssl") ?? "") : !/^(disable|allow)$/.test(mode)
  for (const [name, variable] of Object.entries(FILES)) {
    const file = env[variable]
    if (encrypted && file && !given.has(name)) added[name] = file
  }
  // With no file, `pg` trusts the authorities that Node does.
  const system = (given.get("sslrootcert") ?? added.sslrootcert) === "system"
  if (system) delete added.sslrootcert
  const changed = system || Object.keys(added).length > 0
  // `pg` forgets PGSSLMODE once the URL says anything about TLS.
  if (changed && !given.has("sslmode")) added.sslmode = mode === "no-verify" ? mode : "verify-full"
  // The rest is kept as written, because `pg` decodes a URL in its own way.
  const kept = query.split("&").filter((pair) => pair !== "" && pair !== "sslrootcert=system")
  const pairs = Object.entries(added).map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
  return {
    connectionString: changed ? `${base}?${[...kept, ...pairs].join("&")}` : url,
    ...channelBinding(given.get("channel_binding") ?? (env.PGCHANNELBINDING || undefined)),
  }
}
