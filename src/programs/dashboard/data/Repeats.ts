import { Failure, failureOf } from "./Api.js"
import { recall, save } from "./Saved.js"

/** For a browser that blocks storage. */
let latest: { readonly name: string; readonly key: string } | undefined

/** Short, because the request may hold megabytes. */
const digestOf = (text: string): string => {
  let hash = 0x811c9dc5
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193)
  return `${text.length}-${hash >>> 0}`
}

/**
 * Sends a request under a key by which the service knows a repeat. The same `identity` gets the same key, through a
 * reload too, until the service has answered.
 */
export const once = async <A>(identity: string, send: (key: string) => Promise<A>): Promise<A> => {
  const name = `unanswered ${digestOf(identity)}`
  const known = recall(name) ?? (latest?.name === name ? latest.key : null)
  const key = known ?? `dashboard-${crypto.getRandomValues(new Uint32Array(3)).join("-")}`
  latest = { name, key }
  save(name, key, "sessionStorage")
  try {
    const answer = await send(key)
    if (latest?.name === name) latest = undefined
    save(name, null)
    return answer
  } catch (error) {
    const { isInDoubt, status, message } = failureOf(error)
    throw isInDoubt ? new Failure(status, `${message} It is safe to send again: it counts once.`) : error
  }
}
