// @ts-check
// The questions at the top of the page: three about the sites, and one about the pools.

import { h } from '../core/dom.js';
import { count } from '../core/format.js';
import { icon, note } from '../parts/widgets.js';
import { redundancyVerdict } from './redundancy.js';
import { canIGetItBack, howFarBehind, isEverythingThere } from './verdicts.js';

/** @import { Child } from '../core/dom.js' */
/** @import { Section } from '../page.js' */
/** @import { Verdict } from './verdicts.js' */

/** @returns {Section} */
export function summarySection() {
  return {
    id: 'summary',
    view(state) {
      const ofPools = redundancyVerdict(state);
      return [
        h('section', { class: ofPools ? 'answers four' : 'answers', 'aria-label': 'Summary' },
          answer('Is everything over there?', isEverythingThere(state)),
          answer('How far behind is it?', howFarBehind(state)),
          answer('Can I get it back?', canIGetItBack(state)),
          ofPools && answer('Are all the copies there?', ofPools, h('a', { class: 'word', href: '#pools' }, 'See the pools'))),
        state.parked > 0 && note('warn', `The broker has rejected ${count(state.parked, 'message')}. The gateway's log says why.`),
      ];
    },
  };
}

/**
 * @param {string} question
 * @param {Verdict} verdict
 * @param {Child} [link] leads to the details, if the answer is a worry
 */
function answer(question, verdict, link) {
  return h('div', { class: 'card answer' },
    h('h2', {}, question),
    h('p', { class: 'verdict' }, icon(verdict.tone), verdict.answer),
    h('p', { class: 'muted' }, verdict.reason, link && ['warn', 'bad'].includes(verdict.tone) && [' ', link]));
}
