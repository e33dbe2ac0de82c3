// @ts-check
// The admin API. The token leaves the page here and nowhere else, as a bearer header.

/** @import * as T from './types.js' */

// Relative to this file, so that a proxy may put any prefix before both.
const root = new URL('../../api/v1/', import.meta.url);
const readMilliseconds = 8000;
const pageSize = '10';

/** A call that did not succeed. Its status is 0 if there was no answer. */
export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * Gives an error as a sentence.
 * @param {unknown} error
 */
export function explain(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1) + (text.endsWith('.') ? '' : '.');
}

export class Api {
  #authorization;
  #session;
  #onRefused;

  /**
   * @param {string} token
   * @param {AbortSignal} [session] ends every call
   * @param {() => void} [onRefused] is told when the token is not accepted
   */
  constructor(token, session = new AbortController().signal, onRefused = () => {}) {
    // A header takes bytes, one to a character.
    this.#authorization = `Bearer ${Array.from(new TextEncoder().encode(token), (byte) => String.fromCharCode(byte)).join('')}`;
    this.#session = session;
    this.#onRefused = onRefused;
  }

  /** @type {() => Promise<T.Overview>} */
  overview = () => this.#get('overview');
  /** @type {(site: string, seconds: number) => Promise<T.History>} */
  history = (site, seconds) => this.#get(at('sites', site, 'history'), { seconds: String(seconds) });
  /** @type {(site: string, resumeAt?: Date) => Promise<unknown>} */
  pause = (site, resumeAt) => this.#call('POST', at('sites', site, 'pause'), { resumeAt });
  /** @type {(site: string) => Promise<unknown>} */
  resume = (site) => this.#call('POST', at('sites', site, 'resume'));
  /** @type {(site: string, bytesPerSecond: number | null) => Promise<unknown>} */
  setBandwidth = (site, bytesPerSecond) => this.#call('PUT', at('sites', site, 'bandwidth'), { bytesPerSecond });
  /** @type {(site: string) => Promise<T.Amount>} */
  abandon = (site) => this.#call('POST', at('sites', site, 'abandon'));
  /** @type {(location: string, change: 'maintenance' | 'drain' | 'activate') => Promise<T.LocationChange>} */
  changeLocation = (location, change) => this.#call('POST', at('locations', location, change));
  /** @type {(location: string, action: 'enable' | 'disable', path: string) => Promise<T.Disks>} */
  changeMountpath = (location, action, path) => this.#call('POST', at('locations', location, 'mountpaths'), { action, path });

  /** @type {(marker: string) => Promise<T.FailurePage>} */
  failures = (marker) => this.#get('failures', { marker, limit: pageSize });
  /** @type {(selection: T.Selection) => Promise<T.Amount>} */
  retry = (selection) => this.#call('POST', 'failures/retry', selection);
  /** @type {(site: string, marker: string) => Promise<T.FailurePage>} */
  held = (site, marker) => this.#get('held', { site, marker, limit: pageSize });
  /** @type {(site: string) => Promise<T.Amount>} */
  release = (site) => this.#call('POST', 'held/release', { site });
  /** @type {(site: string) => Promise<T.Amount>} */
  discard = (site) => this.#call('POST', 'held/discard', { site });

  /** @type {() => Promise<{jobs: T.Job[] | null}>} */
  jobs = () => this.#get('jobs');
  /** @type {(spec: T.JobSpec) => Promise<T.Job>} */
  startJob = (spec) => this.#call('POST', 'jobs', spec);
  /** @type {(id: string) => Promise<T.Job>} */
  abortJob = (id) => this.#call('POST', at('jobs', id, 'abort'));
  /** @type {(id: string) => Promise<T.Job>} */
  resumeJob = (id) => this.#call('POST', at('jobs', id, 'resume'));
  /** @type {(id: string, marker: string) => Promise<T.FindingPage>} */
  findings = (id, marker) => this.#get(at('jobs', id, 'findings'), { marker, limit: pageSize });

  /** @type {(bucket: string, key: string, marker: string) => Promise<T.Explanation>} */
  explain = (bucket, key, marker) => this.#get('explain', { bucket, key, marker });

  /**
   * @param {string} path
   * @param {Record<string, string>} [parameters]
   */
  #get(path, parameters = {}) {
    const query = String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)));
    return this.#call('GET', query ? `${path}?${query}` : path);
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {object} [body]
   */
  async #call(method, path, body) {
    // Only reads have a deadline: a large replay may rightly take long.
    const reads = method === 'GET';
    let response, text;
    try {
      response = await fetch(new URL(path, root), {
        method,
        headers: { Authorization: this.#authorization, ...(body && { 'Content-Type': 'application/json' }) },
        body: body && JSON.stringify(body),
        redirect: 'error',
        signal: reads ? AbortSignal.any([this.#session, AbortSignal.timeout(readMilliseconds)]) : this.#session,
      });
      text = await response.text();
    } catch {
      throw new ApiError(0, reads ? 'The gateway does not answer.' : 'The gateway did not answer, so the change may or may not have been made.');
    }
    if (response.status === 401) this.#onRefused();
    if (!response.headers.get('Content-Type')?.startsWith('application/json')) {
      throw new ApiError(response.status, `The gateway does not answer: something else replied with status ${response.status}.`);
    }
    const answer = JSON.parse(text);
    if (!response.ok) throw new ApiError(response.status, answer.message ?? `The reply had status ${response.status}.`);
    return answer;
  }
}

/** @param {string[]} segments */
function at(...segments) {
  return segments.map(encodeURIComponent).join('/');
}
