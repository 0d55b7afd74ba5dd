//! Where a mechanism keeps its tuning values.

/// Declares a plain struct `Tuning`, and its one constant. Each field has its value beside its
/// reason, and the constant's comment says what the mechanism is worth.
///
/// A worth such as *2×* is the factor by which the regression benchmark's accuracy for the work
/// falls without the mechanism. It is the geometric mean over the cases that change, unless one is
/// named.
macro_rules! tuning {
    (
        $(#[$worth:meta])*
        const $name:ident;
        $($(#[$reason:meta])* $field:ident: $kind:ty = $value:expr,)+
    ) => {
        struct Tuning {
            $($(#[$reason])* $field: $kind,)+
        }

        $(#[$worth])*
        const $name: Tuning = Tuning { $($field: $value,)+ };
    };
}

pub(crate) use tuning;
