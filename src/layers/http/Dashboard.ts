import { createHash } from "node:crypto"
import { readdir, readFile } from "node:fs/promises"
import { extname, join } from "node:path"
import * as Effect from "effect/Effect"
import type { Problem } from "../../services/api/Problems.js"
import { packageFile } from "../PackageFiles.js"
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

/** Not through `@effect/platform`: loading `NodeFileSystem` added 42 ms to an app's start. */
const read = async (folder: string): Promise<ReadonlyMap<string, File>> => {
  const files = new Map<string, File>()
  for (const name of await readdir(folder)) {
    const type = types[extname(name)]
    if (type === undefined) continue
    const bytes = await readFile(join(folder, name))
    const etag = `"${createHash("sha256").update(bytes).digest("base64url").slice(0, 22)}"`
    files.set(name === "index.html" ? "/" : `/${name}`, { type, bytes, etag })
  }
  return files
}

/** The built files by path, read once: no request ever names a file on disk. An app's bundler may have left them out. */
export const load: Effect.Effect<ReadonlyMap<string, File>> = Effect.catchAll(
  Effect.tryPromise(() => read(packageFile("dist", "dashboard"))),
  ({ cause }) => Effect.as(Effect.logWarning(`The dashboard is not served: ${cause}`), new Map()),
)

export const send = (call: Call, { type, bytes, etag }: File): void => {
  const headers = { ...policy, etag, "cache-control": "no-cache" }
  if (call.request.headers["if-none-match"] === etag) call.send(304, undefined, "", headers)
  else call.send(200, type, bytes, headers)
}

/** A browser cannot send a token when it opens a page. It is refused with the page as the body, which asks for one. */
export const sendLocked = (call: Call, { type, bytes }: File, refusal: Problem): void =>
  call.send(refusal.status, type, bytes, { ...policy, ...refusal.headers })
