// @ts-check
// The form that starts a backfill or a verify.

import { h } from '../core/dom.js';
import { parseAddress } from '../core/text.js';
import { ask } from '../parts/dialog.js';

/** @import { Page } from '../page.js' */

/**
 * @param {Page} page
 * @param {string[]} sites
 */
export function askForJob(page, sites) {
  /** @type {(name: string, label: string) => ReturnType<typeof h>} */
  const option = (name, label) => h('label', { class: 'check' }, h('input', { type: 'checkbox', name }), label);
  ask(page, {
    title: 'Start a job',
    body(form) {
      const verify = form.get('kind') !== 'backfill';
      return [
        h('label', { class: 'field' }, 'Job', h('select', { name: 'kind' },
          h('option', { value: 'verify' }, 'Verify: compare with the source'),
          h('option', { value: 'backfill' }, 'Backfill: send what the site lacks'))),
        h('label', { class: 'field' }, 'Bucket, and a prefix if you like',
          h('input', { name: 'address', placeholder: 's3://bucket/prefix', required: true, autofocus: true, spellcheck: 'false', autocapitalize: 'off' })),
        h('label', { class: 'field' }, 'Site', h('select', { name: 'site' }, sites.map((site) => h('option', {}, site)))),
        verify && option('deep', 'Deep: read and hash every byte at the site'),
        verify && option('repair', 'Repair: send again what is missing or differs'),
        option('currentOnly', 'Current versions only'),
        (!verify || form.has('repair')) && option('dryRun', 'Dry run: only report what would be sent'),
      ];
    },
    confirm: 'Start',
    async run(form) {
      const { bucket, key: prefix } = parseAddress(String(form.get('address')));
      const job = await page.api.startJob({
        kind: String(form.get('kind')),
        site: String(form.get('site')),
        bucket,
        prefix,
        deep: form.has('deep'),
        repair: form.has('repair'),
        currentOnly: form.has('currentOnly'),
        dryRun: form.has('dryRun'),
      });
      return `Started the ${job.kind} of ${bucket}.`;
    },
  });
}
