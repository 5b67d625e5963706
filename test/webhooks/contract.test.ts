import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib"
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import { Effect, Fiber } from "effect"
import { describe, expect, it } from "vitest"
import { HttpJob } from "../../src/index.js"
import { Testing } from "../../src/testing.js"
import { gate, until } from "../support/waiting.js"
import { serve } from "./server.js"

/** Hosts that exist only in the fake client. */
function fake() {
  const hosts = new Map()
  const host = async (script) => {
    const made = { host: `host${hosts.size}.invalid`, origin: `http://host${hosts.size}.invalid`, calls: [] }
    hosts.set(made.host, (call) => made.calls.push(call) && script(call))
    return made
  }
  return { host, layer: Testing.layerHttp((call) => hosts.get(new URL(call.url).host)?.(call)) }
}

const clients = [
  ["the Node client", () => ({ host: serve, layer: HttpJob.layerClient })],
  ["a client on fetch", () => ({ host: serve, layer: FetchHttpClient.layer })],
  ["the fake client", fake],
]

describe.each(clients)("an HTTP job on %s", (_, make) => {
  const { host, layer } = make()
  const attempt = (definition, payload = {}) =>
    Effect.provide(HttpJob.make(definition, { TOKEN: "s3cr3t/+token" }).handler(payload, { id: "1" }), layer)
  /** The result, or the error. */
  const send = (...given) => Effect.runPromise(Effect.merge(attempt(...given)))

  it("posts the payload and keeps the response", async () => {
    const { origin, calls } = await host(() => ({ status: 201, json: { ok: "é" }, headers: { "set-cookie": "a=b" } }))
    const result = await send({ url: `${origin}/hook/{team}?a=1`, headers: { "X-Team": "{team}" } }, { team: "a b" })
    expect(result).toMatchObject({ status: 201, body: '{"ok":"é"}', cut: false })
    expect([result.headers["content-type"], result.headers["set-cookie"]]).toEqual(["application/json", undefined])
    const headers = { "content-type": "application/json", "x-team": "a b", "user-agent": "jobscope" }
    expect(calls).toMatchObject([{ method: "POST", url: `${origin}/hook/a%20b?a=1`, headers, body: '{"team":"a b"}' }])
  })

  it("takes an answer without a body", async () => {
    const { origin, calls } = await host(() => ({ status: 204 }))
    expect(await send({ url: origin, method: "get" })).toMatchObject({ status: 204, body: "", cut: false })
    expect(calls).toMatchObject([{ method: "GET", body: "" }])
  })

  it("retries 408, 429, 5xx and a reset, and no other status", async () => {
    const { origin } = await host(({ body }) =>
      body === "0" ? { error: "ECONNRESET" } : { status: Number(body), body: "why" },
    )
    for (const status of [408, 429, 500, 503]) {
      const message = `POST ${origin} answered ${status}: why`
      expect(await send({ url: origin }, status)).toMatchObject({ _tag: "HttpFailed", status, message })
    }
    for (const status of [302, 304, 400, 404, 410])
      expect((await send({ url: origin }, status))._tag).toBe("Unrecoverable")
    const reset = { _tag: "HttpFailed", status: null, message: expect.stringContaining("ECONNRESET") }
    expect(await send({ url: origin }, 0)).toMatchObject(reset)
  })

  it("retries any error status that comes with Retry-After", async () => {
    const { origin } = await host(({ body }) => {
      const [status, after] = JSON.parse(body)
      return { status, headers: { "retry-after": after } }
    })
    const answers = [
      [403, "7"],
      [409, "7"],
      [409, "0"],
      [409, "soon"],
    ].map((reply) => send({ url: origin }, reply))
    expect(await Promise.all(answers)).toMatchObject([
      { _tag: "RetryAfter", delay: 7000 },
      { _tag: "RetryAfter", delay: 7000 },
      { _tag: "HttpFailed", status: 409 },
      { _tag: "Unrecoverable" },
    ])
  })

  it.each([
    ["gzip", gzipSync],
    ["deflate", deflateSync],
    ["br", brotliCompressSync],
  ])("decompresses a body in %s, up to the limit", async (encoding, compress) => {
    const texts = { short: "é s3cr3t/+token", long: "é".repeat(200_000), exact: "abcd" }
    const { origin } = await host(({ body }) => ({
      headers: { "content-encoding": encoding },
      body: [compress(texts[JSON.parse(body)])],
    }))
    expect(await send({ url: `${origin}?\${TOKEN}` }, "short")).toMatchObject({ body: `é \${TOKEN}`, cut: false })
    expect(await send({ url: origin, responseLimit: 5 }, "long")).toMatchObject({ body: "éé", cut: true })
    expect(await send({ url: origin, responseLimit: 4 }, "exact")).toMatchObject({ body: "abcd", cut: false })
  })

  it("stops reading an endless body", async () => {
    const closed = gate()
    function* endless() {
      try {
        for (;;) yield "é".repeat(1000)
      } finally {
        closed.open()
      }
    }
    const { origin } = await host(() => ({ body: endless() }))
    expect(await send({ url: origin, responseLimit: 5001 })).toMatchObject({ body: "é".repeat(2500), cut: true })
    await closed.opened
  })

  it("counts a 2xx whose body breaks off as delivered", async () => {
    function* broken() {
      yield "half"
      throw new Error("gone")
    }
    const { origin } = await host(() => ({ body: broken() }))
    expect(await send({ url: origin })).toMatchObject({ status: 200, cut: true })
  })

  it("with waitForEnd, reads past its limit to the end, and fails if the body breaks off", async () => {
    function* pieces(breaks) {
      for (let count = 0; count < 50; count++) yield "x".repeat(10_000)
      if (breaks) throw new Error("gone")
    }
    const { origin } = await host(({ url }) => ({ body: pieces(url.endsWith("breaks")) }))
    const options = { waitForEnd: true, responseLimit: 3 }
    expect(await send({ url: origin, ...options })).toMatchObject({ status: 200, body: "xxx", cut: true })
    const broken = await send({ url: `${origin}/breaks`, ...options })
    expect(broken).toMatchObject({ _tag: "HttpFailed", message: expect.stringContaining("broke off") })
    expect(() => HttpJob.make({ url: origin, waitForEnd: "yes" })).toThrow("true or false")
  })

  it("aborts the request when it is interrupted", async () => {
    const { origin, calls } = await host(() => ({ delay: "forever" }))
    const fiber = Effect.runFork(attempt({ url: origin }))
    await until(() => calls.length > 0)
    expect(calls[0].aborted).toBe(false)
    await Effect.runPromise(Fiber.interrupt(fiber))
    await until(() => calls[0].aborted)
  })

  it.each([
    [302, { method: "POST", body: "{}" }],
    [307, { method: "POST", body: "{}" }],
    [303, { method: "GET", body: "" }],
  ])("follows a %i on its own host", async (status, second) => {
    const { origin, calls } = await host(({ url }) =>
      url.endsWith("/new") ? {} : { status, headers: { location: "/new" } },
    )
    expect((await send({ url: origin, headers: { authorization: "x" } })).status).toBe(200)
    expect(calls[1]).toMatchObject({ ...second, headers: { authorization: "x" } })
  })

  it("follows a redirect to another host only if that is listed, and without its credentials", async () => {
    const other = await host(() => ({}))
    const { origin } = await host(() => ({ status: 307, headers: { location: other.origin } }))
    const definition = { url: origin, headers: { authorization: "x", "x-key": `\${TOKEN}`, "x-plain": "y" } }
    expect(await send(definition)).toMatchObject({
      _tag: "Unrecoverable",
      message: expect.stringContaining("allowHosts"),
    })
    expect(other.calls).toEqual([])
    expect((await send({ ...definition, allowHosts: [other.host] })).status).toBe(200)
    const { headers } = other.calls[0]
    expect([headers.authorization, headers["x-key"], headers["x-plain"]]).toEqual([undefined, undefined, "y"])
  })

  it("gives up on a loop of redirects", async () => {
    const { origin, calls } = await host(() => ({ status: 308, headers: { location: "/" } }))
    expect([(await send({ url: origin }))._tag, calls.length]).toEqual(["Unrecoverable", 6])
  })

  it.each([
    [{ "/a": "/a" }, ["/a"]],
    [{ "/a": "/a?saved=1" }, ["/a"]],
    [{ "/a": "/b", "/b": "/a" }, ["/a", "/b"]],
  ])("sends a POST to no path twice when 302s lead %j", async (locations, paths) => {
    const pathOf = ({ url }) => new URL(url).pathname
    const { origin, calls } = await host((call) => ({ status: 302, headers: { location: locations[pathOf(call)] } }))
    expect([(await send({ url: `${origin}/a` }))._tag, calls.map(pathOf)]).toEqual(["Unrecoverable", paths])
  })

  it("lets a field choose a listed host, and no other", async () => {
    const [listed, other] = [await host(() => ({})), await host(() => ({}))]
    const definition = { url: "{callback}/done", allowHosts: [listed.host] }
    expect((await send(definition, { callback: `${listed.origin}/a` })).status).toBe(200)
    for (const callback of [other.origin, `http://${listed.host}@${other.host}`]) {
      expect((await send(definition, { callback })).message).toMatch(/not in "allowHosts"/)
    }
    expect([listed.calls.map(({ url }) => url), other.calls]).toEqual([[`${listed.origin}/a/done`], []])
  })

  it("shows no secret that the server repeats", async () => {
    const { origin, calls } = await host(({ url, headers }) => ({
      status: url.includes("bad") ? 401 : 200,
      headers: { "x-seen": headers.authorization },
      json: [url, headers.authorization],
    }))
    const definition = { url: `${origin}/{path}?key=\${TOKEN}`, headers: { authorization: `Bearer \${TOKEN}` } }
    const [result, error] = [await send(definition, { path: "good" }), await send(definition, { path: "bad" })]
    const cut = await send({ ...definition, responseLimit: `["${origin}/good?key=s3cr3`.length }, { path: "good" })
    expect(calls[0]).toMatchObject({
      url: `${origin}/good?key=s3cr3t%2F%2Btoken`,
      headers: { authorization: "Bearer s3cr3t/+token" },
    })
    expect([result.body, error.message]).toEqual([
      expect.stringContaining(`Bearer \${TOKEN}`),
      expect.stringContaining("401"),
    ])
    expect(JSON.stringify([result, error, error.message, cut])).not.toContain("s3cr")
  })
})
