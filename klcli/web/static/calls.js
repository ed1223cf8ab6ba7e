// Talking to the server. A refusal is thrown as an Error whose message is meant for the user.

export async function post(path, body, signal) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, signal };
  const response = await fetch(path, { ...request, body: JSON.stringify(body) }).catch(lost);
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

// The answer of a route that sends lines of JSON. Aborting `signal` stops the server's work too.
export async function follow(path, body, signal, onProgress) {
  const response = await post(path, body, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (;;) {
    const { value, done } = await reader.read().catch(lost);
    signal?.throwIfAborted();
    if (done) lost();
    const lines = (pending + value).split("\n");
    pending = lines.pop();
    for (const message of lines.map((line) => JSON.parse(line))) {
      if (message.error) throw new Error(message.error);
      if (message.answer) return message.answer;
      onProgress?.(...message.progress);
    }
  }
}

function lost() {
  throw new Error("the server does not answer; is `klmodels serve` still running?");
}
