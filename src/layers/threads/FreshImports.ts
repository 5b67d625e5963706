// Node loads a module once for each URL and never forgets it, so a module is read again under a URL with a new query.
// The count belongs to the process, as Node's own cache does.
import Module, { createRequire } from "node:module"

const PARAMETER = "jobscope-reload"

/** Passes a module's query on to the files that it imports by path. Packages are loaded once. */
const HOOKS = `export const resolve = async (specifier, context, next) => {
  const found = await next(specifier, context)
  const count = /[?&]${PARAMETER}=(\\d+)/.exec(context.parentURL ?? "")?.[1]
  const isOwn = /^([./#]|file:)/.test(specifier) && found.url.startsWith("file:") && !found.url.includes("/node_modules/")
  if (count === undefined || !isOwn) return found
  const url = new URL(found.url)
  url.searchParams.set("${PARAMETER}", count)
  return { ...found, url: url.href }
}`

let count = 0
let prepared = 0

/** From here on, `urlOf` names modules anew. */
export const renew = (): void => {
  count++
}

/** The URL by which to import the file at `url` into this thread. */
export const urlOf = (url: string): string => {
  if (count === 0) return url
  // The hooks take a thread, so a process that never reloads such a module does without. Node has them from 20.6.
  if (prepared === 0) Module.register?.(`data:text/javascript,${encodeURIComponent(HOOKS)}`)
  if (prepared < count) {
    const { cache } = createRequire(url)
    for (const path in cache) if (!/[/\\]node_modules[/\\]|\.node$/.test(path)) delete cache[path]
    prepared = count
  }
  return `${url}?${PARAMETER}=${count}`
}
