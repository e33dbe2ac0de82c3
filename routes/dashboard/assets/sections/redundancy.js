// @ts-check
// The answer to whether the pools have their copies. It takes the worst pool.

import { copies, count, size } from '../core/format.js';
import { several, trouble } from './disks.js';
import { plain } from './pools.js';
import { verdict } from './verdicts.js';

/** @import { Location, Pool } from '../core/types.js' */
/** @import { State } from '../page.js' */

/** How long a new blob may wait for its other copies before that is worth a warning. */
const graceSeconds = 10;

/**
 * There is no answer while every pool is one sound location with one disk.
 * @param {State} state
 */
export function redundancyVerdict({ pools, disks = [] }) {
  const short = pools.filter(({ under }) => under.count > 0);
  const lost = pools.filter((pool) => pool.lost.count > 0);
  if (lost.length > 0) {
    const rest = short.filter((pool) => pool.under.count > pool.lost.count);
    return verdict('bad', `${count(sum(lost, 'lost'), 'blob')} lost`,
      `No good copy is known, in ${names(lost)}.${rest.length > 0 ? ` Under the factor: ${count(sum(rest, 'under') - sum(rest, 'lost'), 'more blob')}.` : ''}`);
  }
  const stuck = short.filter((pool) => pool.locations.some(away) || pool.oldestUnderSeconds > graceSeconds);
  if (stuck.length > 0) {
    const down = stuck.flatMap(({ locations }) => locations).find(away);
    return verdict('warn', 'Too few copies', `${shortfall(stuck)}${down ? ` ${absence(down)}` : ''}`);
  }
  const disk = disks.map(trouble).find(Boolean);
  if (disk) return verdict('warn', 'Check the disks', disk);
  const down = pools.flatMap(({ locations }) => locations).find((location) => away(location) && !location.safeToRemove);
  if (down?.counted && down.copies.count > 0) return verdict('warn', 'Some are out of reach', `${absence(down)} It has ${copies(down.copies.count)}, still counted.`);
  if (down) return verdict('warn', 'Yes, for now', `${absence(down)} Every blob has its factor without it.`);
  if (pools.every(plain) && !disks.some(several)) return undefined;
  if (short.length > 0) return verdict('good', 'All but the latest', `Only new writes wait for a copy: ${count(sum(short, 'under'), 'blob')}.`);
  return verdict('good', 'Yes', "Every blob has as many copies as its pool's factor.");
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
