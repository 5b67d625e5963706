// Braces that belong to the program that a command runs, and are no placeholder. They are known by name, because the
// sign before them proves nothing: `deploy@{host}` and SQL's `%{term}%` do name fields.
import * as Template from "./Template.js"

/** Variables of curl's `--write-out` that nobody would take for a field. */
const CURL_VARIABLE =
  /^((time|size|speed|num|proxy|ssl|tls|ftp)_\w+|http_(code|connect|version)|(local|remote)_(ip|port)|(url|filename)_effective|(conn|xfer)_id|content_type|errormsg|exitcode|header_json|onerror|redirect_url|response_code|urlnum)$/
const GIT_BRANCH = /^(u|upstream|push)$/
const GIT_OBJECT = /^(tree|commit|tag|blob|object)$/

/** Finds the placeholders in the words of a command, or in its script. */
export const recogniser = (words: ReadonlyArray<unknown>): Template.Recognise => {
  const runs = (program: RegExp): boolean => words.some((word) => typeof word === "string" && program.test(word))
  const [curl, git] = [runs(/\bcurl\b/), runs(/\bgit\b/)]
  const isSyntax = (name: string, before: string): boolean => {
    if (before.endsWith("%") && CURL_VARIABLE.test(name)) return true
    if (curl && before.endsWith("%"))
      return /^(certs|json|method|referer|scheme|stderr|stdout|urle?(\.\w+)?)$/.test(name)
    if (curl && /%(header|output)$/.test(before)) return true
    return git && (before.endsWith("@") ? GIT_BRANCH.test(name) : /[\w}@]\^$/.test(before) && GIT_OBJECT.test(name))
  }
  return (name, before) => (isSyntax(name, before) ? undefined : Template.fieldNamed(name))
}
