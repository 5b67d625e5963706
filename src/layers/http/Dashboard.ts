import { createHash } from "node:crypto"
import { extname } from "node:path"
import built from "#embedded/dashboard"
import type { Problem } from "../../services/api/Problems.js"
import type { Call } from "./OpenRequests.js"

export interface File {
  readonly type: string
  readonly bytes: Buffer
  readonly etag: string
}

const types: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
}

const policy = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
  "referrer-policy": "no-referrer",
}

/** The dashboard's files by path. They are part of the code, so no request ever names a file on disk. */
export const load = (): ReadonlyMap<string, File> =>
  new Map(
    (JSON.parse(built) as ReadonlyArray<[name: string, text: string]>).map(([name, text]) => {
      const etag = `"${createHash("sha256").update(text).digest("base64url").slice(0, 22)}"`
      const file = { type: types[extname(name)] as string, bytes: Buffer.from(text), etag }
      return [name === "index.html" ? "/" : `/${name}`, file]
    }),
  )

export const send = (call: Call, { type, bytes, etag }: File): void => {
  const headers = { ...policy, etag, "cache-control": "no-cache" }
  if (call.request.headers["if-none-match"] === etag) call.send(304, undefined, "", headers)
  else call.send(200, type, bytes, headers)
}

/** A browser cannot send a token when it opens a page. It is refused with the page as the body, which asks for one. */
export const sendLocked = (call: Call, { type, bytes }: File, refusal: Problem): void =>
  call.send(refusal.status, type, bytes, { ...policy, ...refusal.headers })
