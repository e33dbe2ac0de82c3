// @ts-check
// The line that says what came of an action.

import { byId, h, render } from '../core/dom.js';
import { button, icon, quoted } from './widgets.js';

/**
 * Good news fades by itself. Bad news stays until it is dismissed.
 * @param {'good' | 'bad'} tone
 * @param {string} text
 */
export function notify(tone, text) {
  clearNotice();
  render(byId('notice'), h('div', { class: `notice ${tone}`, onanimationend: clearNotice },
    icon(tone), quoted(text), tone === 'bad' && button('Dismiss', clearNotice)));
}

export function clearNotice() {
  render(byId('notice'), null);
}
