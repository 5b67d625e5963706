import { useLayoutEffect, useRef, useState } from "preact/hooks"
import { failureOf, get } from "../data/Api.js"
import { setToken, token } from "../data/Token.js"
import { useTitle } from "../parts/Basics.js"

const REFUSED = "The service refused this token."

export const Unlock = () => {
  useTitle("Token")
  const [problem, setProblem] = useState(token.get() === null ? "" : "The service no longer takes the saved token.")
  const input = useRef<HTMLInputElement>(null)
  useLayoutEffect(() => input.current?.focus(), [])

  const submit = async (form: FormData): Promise<void> => {
    const given = String(form.get("token")).trim()
    // No header could carry it.
    if (/[^ -\u00ff]/.test(given)) return setProblem(REFUSED)
    try {
      await get("v1/stats", {}, given)
      setToken(given, form.has("remember"))
    } catch (error) {
      const { status, message } = failureOf(error)
      setProblem(status === 401 ? REFUSED : message)
    }
  }

  return (
    <main class="unlock">
      <form
        class="card"
        onSubmit={(event) => {
          event.preventDefault()
          void submit(new FormData(event.currentTarget))
        }}
      >
        <img src="icon.svg" alt="" />
        <h1>This service needs a token</h1>
        <p>
          It is the value of <code>JOBSCOPE_TOKEN</code> where the service runs, or one of the config's tokens that may
          read.
        </p>
        <label>
          Token
          <input ref={input} name="token" type="password" autocomplete="current-password" required />
        </label>
        <label class="check">
          <input name="remember" type="checkbox" />
          Remember it in this browser
        </label>
        {problem && (
          <p class="problem" role="alert">
            {problem}
          </p>
        )}
        <button type="submit" class="button primary">
          Open the dashboard
        </button>
      </form>
    </main>
  )
}
