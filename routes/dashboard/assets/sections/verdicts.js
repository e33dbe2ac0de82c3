// @ts-check
// The answers to an operator's three questions, worked out from the state alone.
// Each takes the worst site, so that good news holds for all of them.

import { amount, count, duration, moment, number, rate } from '../core/format.js';

/** @import { Job, Site } from '../core/types.js' */
/** @import { State } from '../page.js' */
/** @import { Tone } from '../parts/widgets.js' */

/** @typedef {{tone: Tone, answer: string, reason: string}} Verdict */

/** @type {(tone: Tone, answer: string, reason: string) => Verdict} */
export const verdict = (tone, answer, reason) => ({ tone, answer, reason });

/**
 * @param {Site[]} sites
 * @param {'pending' | 'failed' | 'held' | 'completed'} status
 */
export function total(sites, status) {
  return sites.reduce((sum, site) => ({ count: sum.count + site[status].count, bytes: sum.bytes + site[status].bytes }), { count: 0, bytes: 0 });
}

/** @param {Site} site */
function answers({ health }) {
  return health === 'up' || health === 'unknown';
}

/** @param {Site} site */
function trouble({ health }) {
  return health === 'unconfigured' ? 'not in the config' : health;
}

/**
 * A busy site is nearly always owed something, which is no cause for concern.
 * @param {Site} site
 */
function keepsUp(site) {
  return site.pending.count === 0 || (site.lagSeconds < 10 && answers(site) && !site.paused);
}

/** @param {Site[]} sites */
function unused(sites) {
  return !sites.some((site) => site.recoveryPoint);
}

/**
 * Returns the completed verifies that no later one has covered, newest first.
 * @param {State} state
 */
function standingVerifies({ jobs, sites }) {
  const verifies = jobs.filter((job) => job.kind === 'verify' && job.state === 'completed' && sites.some(({ site }) => site === job.site));
  /** @type {(later: Job, job: Job) => boolean} */
  const covers = (later, job) => later.site === job.site && later.bucket === job.bucket && (job.prefix ?? '').startsWith(later.prefix ?? '')
    && (!job.deep || !!later.deep) && (!later.currentOnly || !!job.currentOnly);
  return verifies.filter((job, index) => !verifies.slice(0, index).some((later) => covers(later, job)));
}

/** @param {State} state */
export function isEverythingThere(state) {
  const { sites } = state;
  if (sites.length === 0) return verdict('idle', 'No site yet', 'Nothing is replicated until the config names a site.');
  if (unused(sites)) return verdict('idle', 'No rule yet', 'No bucket has a replication rule that names a site.');
  const [pending, failed, held] = [total(sites, 'pending'), total(sites, 'failed'), total(sites, 'held')];
  const verifies = standingVerifies(state);
  const differing = verifies.find((job) => job.progress.remaining > 0);
  const gaps = [
    failed.count > 0 && `${count(failed.count, 'version')} failed.`,
    held.count > 0 && `${count(held.count, 'delete')} held.`,
    pending.count > 0 && `${amount(pending)} still to send.`,
    differing && `The last verify of ${differing.bucket} at ${differing.site} left ${count(differing.progress.remaining, 'finding')}.`,
  ].filter(Boolean).join(' ');
  if (failed.count > 0 || held.count > 0) return verdict('bad', 'No', gaps);
  if (differing) return verdict('warn', 'A site differs', gaps);
  const unfilled = sites.find((site) => site.recoveryPoint?.onlySince);
  const older = unfilled ? `What was written before the rule may be missing at ${unfilled.site}.` : '';
  if (!sites.every(keepsUp)) return verdict('busy', 'Not yet', `${gaps} ${older}`);
  if (unfilled) return verdict('warn', 'Only new writes', older);
  if (pending.count > 0) return verdict('good', 'All but the latest', `Only the writes of the last few seconds are on their way: ${amount(pending)}.`);
  const [last] = verifies;
  const proof = last?.ended ? `A verify of ${last.bucket} at ${last.site} was clean at ${moment(last.ended)}.` : 'Run a verify to check the site itself.';
  return verdict('good', 'Yes', `Nothing is owed to any site. ${proof}`);
}

/** @param {State} state */
export function howFarBehind({ sites }) {
  if (unused(sites)) return verdict('idle', 'Nothing to send', 'The lag shows here once a rule matches a write.');
  const behind = sites.filter((site) => site.pending.count > 0).sort((a, b) => b.lagSeconds - a.lagSeconds);
  if (behind.length === 0) {
    const stuck = total(sites, 'failed').count + total(sites, 'held').count;
    if (stuck > 0) return verdict('warn', 'No backlog', `But ${number(stuck)} failed or held will not go without you.`);
    return verdict('good', 'Up to date', 'No write is waiting to be sent.');
  }
  const [worst] = behind;
  const stopped = behind.find((site) => site.paused || !answers(site));
  const oldest = `The oldest waiting write is for ${worst.site}`;
  if (!stopped) return verdict(keepsUp(worst) ? 'good' : 'busy', duration(worst.lagSeconds), `${oldest}, which is taking ${rate(worst.throughput.bytesPerSecond)}.`);
  const why = stopped.paused ? 'paused' : trouble(stopped);
  return verdict(stopped.paused ? 'warn' : 'bad', duration(worst.lagSeconds), `${oldest}, ${stopped === worst ? 'which' : `and ${stopped.site}`} is ${why}.`);
}

/** @param {State} state */
export function canIGetItBack(state) {
  const { sites } = state;
  const points = sites.flatMap((site) => (site.recoveryPoint ? [{ ...site, ...site.recoveryPoint }] : []));
  const lost = state.pools.reduce((n, pool) => n + pool.lost.count, 0);
  if (lost > 0) {
    const hope = points.length > 0 ? 'Only a replica at a site can bring that back.' : 'No rule sends replicas to a site.';
    return verdict('bad', points.length > 0 ? 'Only from a site' : 'Not all of it', `The pools have lost ${count(lost, 'blob')}. ${hope}`);
  }
  if (points.length === 0) {
    // This is also what an installation looks like that has been set up to replace a lost one.
    return verdict('idle', 'No recovery point', `To bring back what a site already holds: afterbeat restore s3://BUCKET --site ${sites[0]?.site ?? 'SITE'}`);
  }
  // The recovery point goes by what the site once confirmed. A verify has looked since.
  const lacking = standingVerifies(state).find(({ progress }) => progress.remaining > (progress.found?.extra ?? 0));
  if (lacking) return verdict('warn', 'Not all of it', `The last verify of ${lacking.bucket} did not find it whole at ${lacking.site}. Verify again, with repair.`);
  const [oldest] = points.sort((a, b) => b.ageSeconds - a.ageSeconds);
  const away = points.find((site) => !answers(site));
  const partial = points.find(({ onlySince }) => onlySince);
  const stuck = oldest.failed.count + oldest.held.count > 0;
  const reason = [
    `Every write ${partial ? 'since the rule and ' : ''}before ${moment(oldest.time)} is at ${points.length > 1 ? 'its sites' : oldest.site}.`,
    stuck && `That time cannot pass the ${oldest.failed.count > 0 ? 'failed entries' : 'held deletes'}.`,
    away && `The site ${away.site} is ${trouble(away)}.`,
  ].filter(Boolean).join(' ');
  const age = `as of ${duration(Math.max(Math.ceil(oldest.ageSeconds), 1))} ago`;
  if (partial) return verdict('warn', 'Only since the rule', reason);
  if (stuck) return verdict('warn', `Only ${age}`, reason);
  if (away) return verdict('warn', 'Once the site is back', reason);
  return verdict(sites.every(keepsUp) ? 'good' : 'busy', total(sites, 'pending').count > 0 ? `Yes, ${age}` : 'Yes', reason);
}
