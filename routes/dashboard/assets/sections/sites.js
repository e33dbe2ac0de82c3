// @ts-check
// A card for each site.

import { h } from '../core/dom.js';
import { count, duration, number, rate, size } from '../core/format.js';
import { badge, button, command, empty, figure, healthBadge, note, objectLink, progress, quoted, time } from '../parts/widgets.js';
import { Histories } from './history.js';
import { active } from './jobs.js';
import { askToAbandon, askToLimit, askToPause } from './site-controls.js';

/** @import { Child } from '../core/dom.js' */
/** @import { Job, Site } from '../core/types.js' */
/** @import { Page, Section } from '../page.js' */

/**
 * @param {Page} page
 * @returns {Section}
 */
export function sitesSection(page) {
  const histories = new Histories(page);
  /** @param {Site} status */
  const charted = (status) => status.health !== 'unconfigured' && status.recoveryPoint !== undefined;
  return {
    id: 'sites',
    title: 'Sites',
    refresh: ({ sites }) => histories.refresh(sites.filter(charted).map(({ site }) => site)),
    tools: ({ sites }) => sites.some(charted) && histories.chooser(),
    view: ({ sites, jobs }) => (sites.length === 0 ? noSites() : sites.map((status) =>
      h('article', { key: status.site, class: 'card site', 'aria-label': `Site ${status.site}`, tabindex: -1 },
        heading(page, status),
        notes(page, status, jobs),
        status.recoveryPoint ? figures(status) : noRule(status.site),
        charted(status) && histories.view(status.site),
        transfers(page, status)))),
  };
}

/**
 * @param {Page} page
 * @param {Site} status
 */
function heading(page, status) {
  const { site, health, paused } = status;
  const resume = () => page.act(() => page.api.resume(site).then(() => `Resumed ${site}.`));
  return h('div', { class: 'heading' },
    h('div', { class: 'title' }, h('h3', {}, quoted(site)), healthBadge(health), paused && badge('warn', 'Paused')),
    h('div', { class: 'actions' }, health === 'unconfigured' ? button('Abandon…', () => askToAbandon(page, status)) : [
      button('Limit bandwidth…', () => askToLimit(page, status)),
      paused ? button('Resume', resume, { class: 'primary' }) : button('Pause…', () => askToPause(page, site)),
    ]));
}

/**
 * @param {Page} page
 * @param {Site} status
 * @param {Job[]} jobs
 * @returns {Child}
 */
function notes(page, { site, health, error, paused, resumeAt, recoveryPoint }, jobs) {
  const filling = jobs.filter((job) => job.kind === 'backfill' && job.site === site && active(job) && !job.prefix && !job.dryRun);
  /** @param {string} bucket */
  const backfill = (bucket) => filling.some((job) => job.bucket === bucket) ? h('a', { key: bucket, href: '#jobs' }, `Backfilling ${bucket}`) : button(`Backfill ${bucket}`, () => page.act(async () => {
    await page.api.startJob({ kind: 'backfill', bucket, site });
    return `The backfill of ${bucket} to ${site} is under Jobs.`;
  }), { key: bucket });
  return [
    error && note('bad', [health === 'down' ? 'The site does not answer. Writes wait, and go when it is back. ' : 'The site refuses requests. ', h('span', { class: 'cause' }, quoted(error))]),
    health === 'unconfigured' && note('warn', 'Work is owed to this site, but the config no longer has it. Put it back to finish the work, or abandon it.'),
    paused && note('warn', resumeAt ? ['Paused. It resumes by itself at ', time(resumeAt), '.'] : 'Paused until you resume it. Writes wait meanwhile.'),
    recoveryPoint?.onlySince && note('warn',
      ['The recovery point covers only writes since the rule was set, at ', time(recoveryPoint.onlySince), '. A backfill sends the older objects.'],
      health !== 'unconfigured' && recoveryPoint.unfilled?.map(backfill)),
  ];
}

/** @param {Site} status */
function figures({ pending, failed, held, completed, lagSeconds, recoveryPoint: point, throughput, bandwidthLimit }) {
  return h('dl', { class: 'figures' },
    figure('Backlog', number(pending.count), size(pending.bytes)),
    figure('Lag', duration(lagSeconds), pending.count > 0 ? 'oldest waiting write' : 'nothing waiting'),
    figure('Failed', failed.count > 0 ? h('a', { class: 'bad', href: '#failed' }, number(failed.count)) : '0',
      held.count > 0 ? `and ${count(held.count, 'delete')} held` : failed.count > 0 ? size(failed.bytes) : 'nothing refused'),
    point && figure('Recovery point', time(point.time), point.ageSeconds < 1 ? 'now' : `${duration(point.ageSeconds)} ago`),
    figure('Sending', rate(throughput.bytesPerSecond), bandwidthLimit > 0 ? `limit ${rate(bandwidthLimit)}` : 'no limit'),
    figure('Replicated', number(completed.count), size(completed.bytes)));
}

/**
 * @param {Page} page
 * @param {Site} status
 */
function transfers(page, status) {
  return !!status.transfers?.length && h('div', { class: 'transfers' },
    h('h4', {}, 'Large transfers'),
    h('ul', {}, status.transfers.map((transfer) => h('li', { key: JSON.stringify([transfer.bucket, transfer.key, transfer.versionId]) },
      objectLink(page, transfer),
      progress(`Transfer of ${transfer.key}`, transfer.sent / Math.max(transfer.size, 1)),
      h('span', { class: 'muted' }, `${size(transfer.sent)} of ${size(transfer.size)}`)))));
}

function noSites() {
  return h('div', { class: 'card' }, empty('No site is configured.',
    h('p', {}, 'A site is a bucket elsewhere that gets the replicas. Name one in ', h('code', {}, 'afterbeat.yaml'), ':'),
    command(
      'locationConstraints:',
      '  offsite:',
      '    type: aws_s3',
      '    details:',
      '      region: eu-west-1',
      '      bucketName: example-backup',
      '      credentials: {accessKey: "${OFFSITE_KEY}", secretKey: "${OFFSITE_SECRET}"}',
      'replicationEndpoints:',
      '  - {site: offsite, type: aws_s3}'),
    h('p', {}, 'Check it, and then restart Afterbeat:'),
    command('afterbeat config check --probe')));
}

/** @param {string} site */
function noRule(site) {
  const rule = { Status: 'Enabled', Prefix: '', Destination: { Bucket: 'arn:aws:s3:::unused', StorageClass: site } };
  return empty('No rule names this site.',
    h('p', {}, 'To replicate a bucket here, turn its versioning on and give it a rule:'),
    command(
      'aws s3api put-bucket-versioning --bucket BUCKET --versioning-configuration Status=Enabled',
      `aws s3api put-bucket-replication --bucket BUCKET --replication-configuration '${JSON.stringify({ Role: 'unused', Rules: [rule] })}'`));
}
