/** The menus, and the slider through time. */

import { byId, html } from "./dom";
import { dateOf } from "./measures";
import type { Explorer } from "./view";
import { day, LEVELS } from "./words";

const PLAY_MILLISECONDS = 6000;

export function offerMenus(explorer: Explorer): void {
  const [topic, measure, level] = ["topic", "measure", "level"].map((id) => byId<HTMLSelectElement>(id));
  topic.onchange = () => explorer.choose({ topic: topic.value });
  measure.onchange = () => explorer.choose({ measure: measure.value });
  level.onchange = () => explorer.choose({ level: level.value, place: undefined });
  explorer.watch((view) => {
    fill(
      topic,
      explorer.report.topics.map(({ title }) => [title, title]),
      view.topic.title,
    );
    fill(
      measure,
      (explorer.report.places.length > 1 ? view.measures : []).map(({ key, label }) => [key, label]),
      view.measure.key,
    );
    fill(
      level,
      explorer.levels.map((each) => [each, LEVELS[each]]),
      view.level,
    );
    byId("about").textContent = view.measure.about;
  });
}

/** A menu with nothing to choose is hidden. */
function fill(menu: HTMLSelectElement, options: string[][], chosen: string): void {
  const offered = JSON.stringify(options);
  if (menu.dataset.offered !== offered)
    menu.replaceChildren(...options.map(([value, label]) => html("option", { value }, label)));
  menu.dataset.offered = offered;
  menu.value = chosen;
  menu.parentElement?.toggleAttribute("hidden", options.length < 2);
}

export function offerTimeline(explorer: Explorer): void {
  const slider = byId<HTMLInputElement>("date");
  const play = byId("play");
  let timer: number | undefined;
  const move = (position: number) => explorer.choose({ date: explorer.view.measure.dates[position] });

  function stop(): void {
    clearInterval(timer);
    [timer, play.textContent] = [undefined, "Play"];
  }

  function start(): void {
    if (slider.value === slider.max) move(0);
    const step = () => (slider.value === slider.max ? stop() : move(slider.valueAsNumber + 1));
    timer = setInterval(step, Math.min(PLAY_MILLISECONDS / Number(slider.max), 600));
    play.textContent = "Pause";
  }

  play.onclick = () => (timer === undefined ? start() : stop());
  slider.oninput = () => {
    stop();
    move(slider.valueAsNumber);
  };
  explorer.watch(({ measure, date }) => {
    const shown = dateOf(measure, date);
    byId("timeline").hidden = measure.dates.length < 2;
    slider.max = String(measure.dates.length - 1);
    slider.valueAsNumber = measure.dates.indexOf(shown);
    slider.setAttribute("aria-valuetext", measure.when(shown));
    byId("date-shown").textContent = day(shown);
  });
}
