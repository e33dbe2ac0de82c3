// @ts-check
// The answer to whether the pools have their copies. It takes the worst pool.

import { copies, count, size } from '../core/format.js';
import { plain } from './pools.js';
import { verdict } from './verdicts.js';

/** @import { Location, Pool } from '../core/types.js' */
/** @import { State } from '../page.js' */

/** How long a new blob may wait for its other copies before that is worth a warning. */
const graceMilliseconds = 10_000;

/**
 * Under writes some blobs always lack a copy, and the gateway does not say for how long.
 * So the page compares the pools with how it saw them a little earlier.
 */
export class Redundancy {
  /** @type {{at: number, pools: Pool[]}[]} oldest first, from the last that is older than the grace */
  #seen = [];

  /** @param {Pool[]} pools */
  record(pools) {
    const at = performance.now();
    // What was seen before the tab was hidden says nothing of the time between.
    this.#seen = [...this.#seen.filter((seen) => at - seen.at < 3 * graceMilliseconds), { at, pools }];
    while (this.#seen.length > 1 && at - this.#seen[1].at >= graceMilliseconds) this.#seen.shift();
  }

  /**
   * Says whether the blobs under a pool's factor are only its latest writes, have stayed so, or cannot be told yet.
   * @param {Pool} pool
   */
  #trend(pool) {
    const earlier = this.#seen.map(({ pools }) => pools.find((other) => other.pool === pool.pool) ?? pool);
    if (earlier.length === 0) return 'unknown';
    if (pool.under.count <= pool.blobs.count - earlier[0].blobs.count) return 'latest';
    const watched = this.#seen[earlier.length - 1].at - this.#seen[0].at >= graceMilliseconds;
    return watched && earlier.every(({ under }) => under.count > 0) ? 'stays' : 'unknown';
  }

  /**
   * There is no answer while every pool is one sound location.
   * @param {State} state
   */
  verdict({ pools }) {
    const short = pools.filter(({ under }) => under.count > 0);
    const lost = pools.filter((pool) => pool.lost.count > 0);
    if (lost.length > 0) {
      const rest = short.filter((pool) => pool.under.count > pool.lost.count);
      return verdict('bad', `${count(sum(lost, 'lost'), 'blob')} lost`,
        `No good copy is known, in ${names(lost)}.${rest.length > 0 ? ` Under the factor: ${count(sum(rest, 'under') - sum(rest, 'lost'), 'more blob')}.` : ''}`);
    }
    const stuck = short.filter((pool) => pool.locations.some(away) || this.#trend(pool) === 'stays');
    if (stuck.length > 0) {
      const down = stuck.flatMap(({ locations }) => locations).find(away);
      return verdict('warn', 'Too few copies', `${shortfall(stuck)}${down ? ` ${absence(down)}` : ''}`);
    }
    const down = pools.flatMap(({ locations }) => locations).find((location) => away(location) && !location.safeToRemove);
    if (down?.counted && down.copies.count > 0) return verdict('warn', 'Some are out of reach', `${absence(down)} It has ${copies(down.copies.count)}, still counted.`);
    if (down) return verdict('warn', 'Yes, for now', `${absence(down)} Every blob has its factor without it.`);
    if (pools.every(plain)) return undefined;
    if (short.some((pool) => this.#trend(pool) !== 'latest')) return verdict('busy', 'Not yet', shortfall(short));
    if (short.length > 0) return verdict('good', 'All but the latest', `Only new writes wait for a copy: ${count(sum(short, 'under'), 'blob')}.`);
    return verdict('good', 'Yes', "Every blob has as many copies as its pool's factor.");
  }
}

/** @param {Location} location */
const away = ({ health }) => health !== 'up';
/** @param {Location} location */
const absence = ({ location, health }) => `The location ${location} is ${health === 'down' ? 'down' : 'not in the config'}.`;
/** @param {Pool[]} pools */
const names = (pools) => pools.map(({ pool }) => pool).join(' and ');
/** @type {(pools: Pool[], figure: 'under' | 'lost') => number} */
const sum = (pools, figure) => pools.reduce((n, pool) => n + pool[figure].count, 0);

/** @param {Pool[]} pools */
function shortfall(pools) {
  const bytes = pools.reduce((n, { under }) => n + under.bytes, 0);
  return `${count(sum(pools, 'under'), 'blob')} (${size(bytes)}) under the factor, in ${names(pools)}.`;
}
