// @ts-check
// Repeats a refresh while somebody can see the page.

/**
 * Runs refresh now and after each pause, never twice at once, until the signal ends it.
 * @param {() => Promise<void>} refresh
 * @param {number} pause in milliseconds
 * @param {AbortSignal} signal
 * @returns {() => void} asks for a refresh that starts after this call
 */
export function poll(refresh, pause, signal) {
  let timer = 0;
  let running = false;
  let again = false;

  async function run() {
    clearTimeout(timer);
    if (signal.aborted || document.hidden) return;
    again = running;
    if (running) return;
    running = true;
    try {
      await refresh();
    } finally {
      running = false;
      timer = setTimeout(run, again ? 0 : pause);
    }
  }

  document.addEventListener('visibilitychange', run, { signal });
  run();
  return run;
}
