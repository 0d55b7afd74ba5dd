//! Splitting what some outputs need into constants, what particles share, and what they do not.

use super::code::Code;
use super::fusing::Fuser;
use super::needs::{Need, Use, trace};
use super::placing::Draft;
use super::scalars::{FIXED, slot};
use crate::constants::Number;
use crate::graph::{Graph, Id, Input, Node, Variation};
use moesmc_core::BLOCK;
use moesmc_core::kernels::arithmetic::Slot;
use moesmc_core::simd::LANES;
use std::collections::{BTreeSet, HashMap, HashSet};

/// The sub-steps whose shared values are worked out side by side.
pub const SUB_STEPS_AT_ONCE: usize = 4 * LANES;

/// What a program does, whatever its constants are.
#[derive(Debug, Default)]
pub struct Assembly {
    /// Those that it reads.
    pub constants: Vec<Number>,
    /// Works out the other scalars, which change with time. Its lanes are sub-steps.
    pub shared: Code,
    /// Its lanes are particles.
    pub own: Code,
    /// About the time of one particle, in additions.
    pub cost: f64,
}

impl Assembly {
    /// The previous state's `fixed` coordinates stay as they are through a gap.
    pub fn new(graph: &Graph, outputs: &[Id], fixed: &[usize]) -> Self {
        let mut uses = trace(graph, outputs);
        let needed = |wanted: fn(Variation) -> bool| -> Vec<Id> {
            let is_wanted = |&id: &Id| uses[id].need != Need::Never && wanted(graph.variation(id));
            (0..graph.size()).filter(is_wanted).collect()
        };
        let constants = needed(|it| it == Variation::Constant);
        let by_step = needed(|it| it == Variation::ByStep);
        let own = needed(|it| it > Variation::ByStep);
        let (steady, moving) = split_steady(graph, &own, fixed);
        let handed_on = read_by(graph, &own, &uses, outputs);
        let handed_on: Vec<Id> =
            by_step.iter().copied().filter(|id| handed_on.contains(id)).collect();
        // What a later part reads must be written, and not left to its reader.
        let lasting = read_by(graph, &moving, &uses, &[]);
        let kept = handed_on.iter().chain(steady.iter().filter(|id| lasting.contains(id)));
        kept.for_each(|&id| uses[id].count += 1);
        steady.iter().for_each(|&id| uses[id].need = Need::Always);

        let places = |first: usize| (FIXED.len() + first..).map(slot);
        let mut scalars: HashMap<Id, Slot> = constants.iter().copied().zip(places(0)).collect();
        let shared = draft(Fuser::new(graph, &uses, &scalars), [&[], &by_step], &handed_on);
        scalars.extend(handed_on.into_iter().zip(places(constants.len())));
        Self {
            constants: constants.iter().filter_map(|&id| graph.number(id)).collect(),
            shared: shared.place(SUB_STEPS_AT_ONCE / LANES),
            own: draft(Fuser::new(graph, &uses, &scalars), [&steady, &moving], outputs)
                .place(BLOCK / LANES),
            cost: own.iter().filter_map(|&id| graph.applied(id)).map(|it| it.0.cost()).sum(),
        }
    }
}

/// Those of some `nodes` that follow from constants and `fixed` coordinates alone, and the others.
fn split_steady(graph: &Graph, nodes: &[Id], fixed: &[usize]) -> (Vec<Id>, Vec<Id>) {
    let mut steady = HashSet::new();
    nodes.iter().partition(|&&id| {
        let is_known = |id: &Id| graph.variation(*id) == Variation::Constant || steady.contains(id);
        let is_steady = match graph.node(id) {
            Node::Input(Input::Previous(d)) => fixed.contains(&d),
            Node::Apply(operation, arguments) => {
                !operation.is_random() && arguments.iter().all(is_known)
            }
            _ => false,
        };
        is_steady && steady.insert(id)
    })
}

/// The arguments and the guards of some `nodes`, and the `outputs`.
fn read_by(graph: &Graph, nodes: &[Id], uses: &[Use], outputs: &[Id]) -> BTreeSet<Id> {
    let arguments = nodes.iter().filter_map(|&id| graph.applied(id)).flat_map(|it| it.1);
    let guards = nodes.iter().filter_map(|&id| match uses[id].need {
        Need::When(condition, _) => Some(condition),
        _ => None,
    });
    arguments.chain(guards).chain(outputs.iter().copied()).collect()
}

/// The steps of the nodes that a gap needs `once`, and of those that it needs `always`.
fn draft(mut fuser: Fuser, [once, always]: [&[Id]; 2], outputs: &[Id]) -> Draft {
    let graph = fuser.graph;
    once.iter().for_each(|&id| fuser.add(id));
    let once_count = fuser.steps.len();
    // An output that is not computed here is copied first, before its source can be overwritten.
    let name = |(d, &id): (usize, &Id)| {
        let is_computed = graph.applied(id).is_some() && !fuser.is_scalar(id);
        let stays = graph.node(id) == Node::Input(Input::Previous(d));
        if is_computed || stays { id as Slot } else { fuser.copy(id) }
    };
    let outputs = outputs.iter().enumerate().map(name).collect();
    always.iter().for_each(|&id| fuser.add(id));
    let input = |&id: &Id| match graph.node(id) {
        Node::Input(input) => Some((input, id as Slot)),
        _ => None,
    };
    let inputs = once.iter().chain(always).filter_map(input).collect();
    Draft { inputs, steps: fuser.steps, once: once_count, outputs }
}
