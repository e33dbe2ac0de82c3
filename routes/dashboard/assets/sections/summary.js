// @ts-check
// The three questions at the top of the page.

import { h } from '../core/dom.js';
import { count } from '../core/format.js';
import { icon, note } from '../parts/widgets.js';
import { canIGetItBack, howFarBehind, isEverythingThere } from './verdicts.js';

/** @import { Section } from '../page.js' */
/** @import { Verdict } from './verdicts.js' */

/** @returns {Section} */
export function summarySection() {
  return {
    id: 'summary',
    view: (state) => [
      h('section', { class: 'answers', 'aria-label': 'Summary' },
        answer('Is everything over there?', isEverythingThere(state)),
        answer('How far behind is it?', howFarBehind(state)),
        answer('Can I get it back?', canIGetItBack(state))),
      state.parked > 0 && note('warn', `The broker has rejected ${count(state.parked, 'message')}. The gateway's log says why.`),
    ],
  };
}

/**
 * @param {string} question
 * @param {Verdict} verdict
 */
function answer(question, verdict) {
  return h('div', { class: 'card answer' },
    h('h2', {}, question),
    h('p', { class: 'verdict' }, icon(verdict.tone), verdict.answer),
    h('p', { class: 'muted' }, verdict.reason));
}
