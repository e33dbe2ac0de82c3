// @ts-check
// The words for one job: what it is about, how far it has come, and what it has found.

import { h } from '../core/dom.js';
import { capital, copies, count, duration, number, rate, size } from '../core/format.js';
import { shorten } from '../core/text.js';
import { badge, note, objectLink, progress, quoted, table, time } from '../parts/widgets.js';

/** @import { Child } from '../core/dom.js' */
/** @import { Amount, Finding, Job } from '../core/types.js' */
/** @import { Page } from '../page.js' */

/** @type {Record<string, {unit: string, verb: string}>} what each kind goes through, and does with some of it */
const wording = {
  restore: { unit: 'version', verb: 'restored' },
  heal: { unit: 'blob', verb: 'copied' },
  rebalance: { unit: 'blob', verb: 'copied' },
  cleanup: { unit: 'blob', verb: 'copied' },
  reconcile: { unit: 'object', verb: 'imported' },
  resilver: { unit: 'restored blob', verb: 'copied in all' },
  scrub: { unit: 'version', verb: 'repaired' },
};

/**
 * @param {Job} job
 * @returns {Child}
 */
export function title({ kind, bucket, prefix, site, pool, location, excess }) {
  if (kind === 'resilver') return ['Resilver the location ', quoted(location ?? '')];
  const towards = { backfill: 'to', restore: 'from' }[kind] ?? 'at';
  const scope = bucket ? quoted(`s3://${bucket}${prefix ? `/${shorten(prefix)}` : ''}`) : pool ? ['the pool ', quoted(pool)] : 'all pools';
  const what = kind === 'cleanup' ? `Cleanup of ${excess ? 'the surplus' : 'misplaced copies'} in` : capital(kind);
  return [`${what} `, scope, site && ` ${towards} ${site}`, location && ` away from ${location}`];
}

/** @param {Job} job */
export function state({ state, dryRun, kind, progress: { remaining, moved } }) {
  if (state !== 'completed') return badge(state === 'failed' ? 'bad' : state === 'running' ? 'busy' : 'idle', capital(state));
  if (remaining > 0) return badge('warn', `${count(remaining, 'finding')} left`);
  if (kind !== 'verify' || dryRun) return badge('good', 'Completed');
  return badge('good', moved.count > 0 ? 'Repaired' : 'Clean');
}

/** @param {Child[]} facts */
const line = (...facts) => facts.map((fact) => fact && h('span', {}, fact));

/**
 * @param {Job} job
 * @returns {Child}
 */
export function details(job) {
  const { done, total, moved, removed, found = {}, rate: speed, secondsLeft, waiting, note: remark } = job.progress;
  const running = job.state === 'running';
  const { unit, verb } = wording[job.kind] ?? { unit: 'version', verb: 'sent' };
  const would = job.dryRun ? 'would be ' : '';
  const fraction = total && Math.min(done.count / Math.max(total.count, 1), 1);
  return [
    job.state !== 'completed' && progress(`Progress of the ${job.kind}`, running ? fraction : fraction ?? 0),
    h('p', { class: 'facts' }, line(
      total && job.state !== 'completed'
        ? `${number(done.count)} of ${count(total.count, unit)} (${size(done.bytes)} of ${size(total.bytes)})`
        : `${count(done.count, unit)} (${size(done.bytes)})`,
      moved.count > 0 && `${number(moved.count)} ${would}${verb}`,
      removed?.count ? `${copies(removed.count)} (${size(removed.bytes)}) ${would}removed` : job.kind === 'cleanup' && job.state === 'completed' && `nothing ${would}removed`,
      ...Object.entries(found).map(([kind, n]) => n > 0 && `${number(n)} ${kind}`)),
    running && line(
      `${number(speed.objectsPerSecond)} ${unit}s/s, ${rate(speed.bytesPerSecond)}`,
      secondsLeft !== undefined && `about ${duration(Math.ceil(secondsLeft))} left`,
      waiting && ['waiting for ', quoted(waiting)])),
    traffic(job),
    h('p', { class: 'facts muted' }, line(
      job.dryRun && 'Dry run', job.deep && 'Deep', job.repair && 'With repair', job.currentOnly && 'Current versions only',
      job.ignoreExtra && 'Ignoring extra objects', job.at && ['As at ', time(job.at)],
      job.force && 'Forced', job.unknown && 'With unknown files', job.sync ? 'Taking up changed and deleted imports' : job.latest && 'Taking up changed imports',
      !!job.concurrency && `Concurrency ${number(job.concurrency)}`,
      ['Started ', time(job.created)], job.ended && ['Ended ', time(job.ended)], h('span', { class: 'id' }, job.id))),
    job.error && note('bad', quoted(job.error)),
    remark && note('idle', quoted(remark)),
  ];
}

/** @param {Job} job */
function traffic({ dryRun, progress: { locations = {} } }) {
  const [sent, received, removed] = dryRun ? ['would send', 'would receive', 'would lose'] : ['sent', 'received', 'removed'];
  /** @type {(verb: string, part: Amount) => Child} */
  const fact = (verb, part) => part.count > 0 && `${verb} ${number(part.count)} (${size(part.bytes)})`;
  const parts = Object.entries(locations);
  return parts.length > 0 && h('dl', { class: 'traffic' }, parts.map(([location, part]) => h('div', { key: location },
    h('dt', {}, quoted(location)),
    h('dd', { class: 'facts' }, line(fact(sent, part.sent), fact(received, part.received), fact(removed, part.removed))))));
}

/**
 * @param {Page} page
 * @param {Job} job
 * @param {Finding[]} findings
 */
export function findingTable(page, job, findings) {
  return table('Findings', ['Object', 'Finding', 'Detail', 'Size'], findings.map((finding, index) => ({
    key: String(index),
    cells: [
      [subject(page, finding), finding.versionId && h('p', { class: 'muted' }, 'version ', h('span', { class: 'id' }, finding.versionId))],
      [h('span', { class: 'word' }, capital(finding.kind), finding.resent && (job.site ? ', sent again' : ', copied again')),
        finding.location && h('p', { class: 'muted word' }, 'on ', quoted(finding.location))],
      finding.detail && quoted(finding.detail),
      h('span', { class: 'word' }, size(finding.size)),
    ],
  })));
}

/**
 * A blob that the metadata does not know is no object, so there is nothing to look up.
 * @param {Page} page
 * @param {Finding} finding
 */
function subject(page, finding) {
  return finding.kind === 'unknown' || !finding.key ? h('span', { class: 'muted' }, 'None known') : objectLink(page, finding);
}
